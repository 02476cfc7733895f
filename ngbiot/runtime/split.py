"""Sparse matrices whose rows and columns are dealt out to the processes, in the order of the ranks.

A process sees the entries in its own columns as a SciPy matrix, and on one process that is all
there is. Among several, PETSc shares those arrays and does all the talking. So all processes must
make the same calls.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from ngbiot.runtime import algebra, ranks
from ngbiot.runtime.algebra import Matrix, in_halves, narrow, picker, relabelled
from ngbiot.runtime.slabs import product, slab, term_sizes


class Split:
    """This process's rows: `inner` in its own columns, and `outer` in those of the `ghosts`."""

    def __init__(
        self, inner: Matrix, outer: Matrix | None = None, ghosts: Selection | None = None
    ) -> None:
        self.inner, self.shape = inner, inner.shape
        self.outer = Matrix((inner.shape[0], 0)) if outer is None else outer
        self.ghosts = ghosts or Selection(np.zeros(0, int), inner.shape[1])
        if ranks.count() > 1:
            inner.sort_indices()

    @staticmethod
    def joined(inner: Matrix, outer: Matrix, numbers: np.ndarray) -> Split:
        """The columns of `outer` have these numbers, in any order. Negative ones are left out."""
        used = (np.bincount(outer.indices, minlength=len(numbers)) > 0) & (numbers >= 0)
        ghosts, labels = np.unique(numbers[used]), np.full(len(numbers), -1)
        labels[used] = np.searchsorted(ghosts, numbers[used])
        outer = relabelled(outer, labels, len(ghosts))
        outer.sum_duplicates()
        return Split(inner, outer, Selection(ghosts, inner.shape[1]))

    @staticmethod
    def of_rows(rows: Matrix, width: int, numbers: np.ndarray | None = None) -> Split:
        """From rows with all columns, or with those of some `numbers`. It owns `width` of them."""
        if numbers is None:
            if ranks.count() == 1:
                return Split(rows)
            numbers, rows = algebra.compact(rows)
        own = numbers - ranks.before(width)[0]
        is_own = (own >= 0) & (own < width)
        others = np.flatnonzero(~is_own)
        inner = relabelled(rows, np.where(is_own, own, -1), width)
        return Split.joined(inner, narrow(rows[:, others]), numbers[others])

    @staticmethod
    def summed(summand: Matrix, numbers: np.ndarray, size: int) -> Split:
        """The sum of each process's square matrix, whose rows and columns have these numbers."""
        own = (numbers - ranks.before(size)[0]).astype(np.int32)
        own[(own < 0) | (own >= size)] = -1
        others, mine = np.flatnonzero(own < 0), np.flatnonzero(own >= 0)
        sent = Split.of_rows(summand[others], size, numbers)
        received = times(Selection(numbers[others], size).matrix.transposed(), sent)
        lift = algebra.transposed(picker(own[mine], size)) @ picker(mine, len(own))

        def work(rows: Matrix, start: int) -> Matrix:
            found = relabelled(summand[rows.indices], own, size)
            arrays = found.data, found.indices, found.indptr[rows.indptr]
            more = slab(received.inner, start, start + rows.shape[0])
            return Matrix(arrays, shape=more.shape) + more

        outer = Split.joined(Matrix((size, size)), lift @ summand[:, others], numbers[others])
        outer += received.border()
        return Split(algebra.by_rows(work, lift, size), outer.outer, outer.ghosts)

    @property
    def nnz(self) -> int:
        return int(self.inner.nnz + self.outer.nnz)

    def equals(self, other: Split) -> bool:
        one, two = (
            [each.ghosts.numbers]
            + [
                a
                for part in (each.inner, each.outer)
                for a in (part.data, part.indices, part.indptr)
            ]
            for each in (self, other)
        )
        return ranks.every(all(map(np.array_equal, one, two)))

    def term_sizes(self, vector: np.ndarray) -> np.ndarray:
        """`abs(self) @ abs(vector)`."""
        return np.asarray(sum(term_sizes(*piece) for piece in self.pieces(vector)))

    def diagonal(self) -> np.ndarray:
        return np.asarray(self.inner.diagonal())

    def pieces(self, vector: np.ndarray) -> Iterator[tuple[Matrix, np.ndarray]]:
        """`inner` and `outer`, each with the entries of a vector in its columns."""
        yield self.inner, vector
        if ranks.count() > 1:
            yield self.outer, self.ghosts.fetch(vector)

    def by_columns(self, work: Callable[[Matrix], np.ndarray]) -> np.ndarray:
        """A sum over the rows of all processes, which `work` takes over some."""
        if ranks.count() == 1:
            return work(self.inner)
        return np.asarray(work(self.inner) + self.ghosts.send(work(self.outer)))

    def map(self, work: Callable[[Matrix], Matrix]) -> Split:
        """For work that leaves each entry in its column."""
        return Split(work(self.inner), work(self.outer), self.ghosts)

    def border(self) -> Split:
        """Without the entries in this process's own columns."""
        return Split(Matrix(self.shape), self.outer, self.ghosts)

    def rows(self, rows: np.ndarray) -> Split:
        return self.map(lambda part: part[rows])

    def top(self, count: int) -> Split:
        """The first rows of each process, with no copy."""
        return self.map(lambda part: slab(part, 0, count))

    def columns(self, columns: np.ndarray) -> Split:
        """Some of each process's own columns, in their new order."""
        labels = np.full(self.shape[1], -1)
        labels[columns] = np.arange(len(columns))
        return self.beside(relabelled(self.inner, labels, len(columns)), self.outer, labels)

    def beside(self, inner: Matrix, outer: Matrix, labels: np.ndarray) -> Split:
        """From an `inner` whose columns have these new labels, and an `outer` with the old ones."""
        if ranks.count() == 1:
            return Split(inner)
        numbers = np.where(labels < 0, -1, labels + ranks.before(inner.shape[1])[0])
        return Split.joined(inner, outer, self.ghosts.fetch(numbers))

    def wide(self) -> Matrix:
        """This process's rows, with all columns."""
        if ranks.count() == 1:
            return self.inner
        start, total = ranks.before(self.shape[1])
        inner = relabelled(self.inner, start + np.arange(self.shape[1]), total)
        return narrow(inner + relabelled(self.outer, self.ghosts.numbers, total))

    def summand(self) -> Matrix:
        """The whole matrix, with zeros in the rows of the other processes."""
        rows, (start, total) = self.wide(), ranks.before(self.shape[0])
        if ranks.count() == 1:
            return rows
        starts = np.pad(rows.indptr, (start, total - start - self.shape[0]), "edge")
        return Matrix((rows.data, rows.indices, starts), shape=(total, rows.shape[1]))

    def transposed(self) -> Split:
        if ranks.count() == 1:
            return Split(algebra.transposed(self.inner))
        return _taken(self.petsc.transpose(_petsc().Mat()))

    def __add__(self, other: Split) -> Split:
        outer = narrow(sparse.hstack([self.outer, other.outer], format="csr"))
        numbers = np.concatenate([self.ghosts.numbers, other.ghosts.numbers])
        return Split.joined(narrow(self.inner + other.inner), outer, numbers)

    def __sub__(self, other: Split) -> Split:
        return self + -1 * other

    def __rmul__(self, factor: float) -> Split:
        return self.map(lambda part: factor * part)

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        if ranks.count() == 1:
            return in_halves(partial(product, self.inner), vector)
        return in_halves(partial(_applied, self.petsc.mult, self._vectors), vector)

    def left(self, vector: np.ndarray) -> np.ndarray:
        """`vector @ self`."""
        if ranks.count() == 1:
            return np.asarray(self.inner.T @ vector)
        return in_halves(partial(_applied, self.petsc.multTranspose, self._vectors[::-1]), vector)

    @cached_property
    def petsc(self) -> Any:
        """PETSc's matrix, on the same entries."""
        petsc, inner, outer = _petsc(), self.inner, self.outer
        ranks.meet("makes a matrix")
        petsc.garbage_cleanup()  # PETSc frees a matrix once all processes have dropped it.
        arrays = [
            (starts.astype(petsc.IntType, copy=False), columns.astype(petsc.IntType, copy=False), a)
            for starts, columns, a in (
                (inner.indptr, inner.indices, inner.data.astype(float, copy=False)),
                (
                    outer.indptr,
                    self.ghosts.numbers[outer.indices],
                    outer.data.astype(float, copy=False),
                ),
            )
        ]
        sizes = [(count, petsc.DETERMINE) for count in self.shape]
        return petsc.Mat().createAIJWithArrays(sizes, arrays, comm=petsc.COMM_WORLD)

    @cached_property
    def _vectors(self) -> tuple[Any, ...]:
        """Holders for other arrays. Their own pages are never written, and so take no memory."""
        petsc = _petsc()
        return tuple(
            petsc.Vec().createWithArray(np.empty(count), (count, total), comm=petsc.COMM_WORLD)
            for count, total in zip(self.shape[::-1], self.petsc.size[::-1], strict=True)
        )


class Selection:
    """Some `numbers` of a vector, whoever owns them. This process owns `size` of its entries."""

    def __init__(self, numbers: np.ndarray, size: int) -> None:
        self.numbers, self._size = numbers, size

    @cached_property
    def matrix(self) -> Split:
        count = len(self.numbers)
        return Split.of_rows(picker(np.arange(count), count), self._size, self.numbers)

    def fetch(self, vector: np.ndarray) -> np.ndarray:
        return (self.matrix @ vector).astype(vector.dtype, copy=False)

    def rows_of(self, matrix: Split) -> Matrix:
        """These rows of a matrix, with all its columns."""
        petsc, whole, order = _petsc(), matrix.petsc, np.argsort(self.numbers)
        ranks.meet("fetches rows")
        rows = petsc.IS().createGeneral(self.numbers[order].astype(petsc.IntType), petsc.COMM_SELF)
        columns = petsc.IS().createStride(whole.size[1], 0, 1, petsc.COMM_SELF)
        (found,) = whole.createSubMatrices(rows, columns)
        starts, indices, values = found.getValuesCSR()
        return narrow(Matrix((values, indices, starts), shape=found.size))[np.argsort(order)]

    def send(self, values: np.ndarray) -> np.ndarray:
        """This process's part of the vector to which each process adds its values."""
        return self.matrix.left(values)


def times(left: Split, *others: Split) -> Split:
    """A product, from left to right."""
    if ranks.count() == 1:
        return Split(algebra.times(left.inner, *(each.inner for each in others)))
    for other in others:
        operands = left.petsc, other.petsc
        ranks.meet("multiplies matrices")
        left = _taken(operands[0].matMult(operands[1]))
    return left


def _petsc() -> Any:
    from petsc4py import PETSc

    return PETSc


def _taken(matrix: Any) -> Split:
    """PETSc's matrix, which it then destroys."""
    (height, width), total = matrix.local_size, matrix.size[1]
    starts, columns, values = matrix.getValuesCSR()
    matrix.destroy()
    return Split.of_rows(narrow(Matrix((values, columns, starts), shape=(height, total))), width)


def _applied(multiply: Any, holders: tuple[Any, ...], vector: np.ndarray) -> np.ndarray:
    ranks.meet("multiplies")
    given, image = holders
    arrays = np.require(vector, float, ["C", "W"]), np.empty(image.local_size)
    given.placeArray(arrays[0])
    image.placeArray(arrays[1])
    multiply(given, image)
    given.resetArray()
    image.resetArray()
    return arrays[1]
