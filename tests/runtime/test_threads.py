"""Work that is spread over Python's threads."""

import threading

import numpy as np
import pytest
from scipy import sparse

from ngbiot.assembly.partition import Partition
from ngbiot.runtime import slabs
from ngbiot.runtime.split import Split
from ngbiot.runtime.threads import team
from ngbiot.solvers.pencil import Pencil


def test_a_team_works_at_once_keeps_the_order_and_leaves_no_thread():
    before, together = threading.active_count(), threading.Barrier(3, timeout=60)

    def work(number):
        together.wait()
        return number, np.geterr()["divide"]

    with np.errstate(divide="ignore"), team(3) as spread:
        assert spread(work, range(9)) == [(number, "ignore") for number in range(9)]
    assert threading.active_count() == before


def test_an_error_in_a_helper_reaches_the_caller():
    caller, together = threading.current_thread(), threading.Barrier(2, timeout=60)

    def work(_):
        together.wait()
        if threading.current_thread() is not caller:
            raise MemoryError

    with pytest.raises(MemoryError), team(2) as spread:
        spread(work, range(2))


@pytest.mark.parametrize("entries", [7, 300, 10**6])
def test_slabs_give_the_products_and_sums_of_the_whole(entries, monkeypatch):
    monkeypatch.setattr(slabs, "_ENTRIES", entries)
    monkeypatch.setattr(slabs, "cores", lambda unknowns: 3)
    random = np.random.default_rng(0)
    rate, stiffness = random.standard_normal((2, 90, 90)) * (random.random((2, 90, 90)) < 0.2)
    rate[:9] = stiffness[-9:] = 0
    blocks, vector = [slice(0, 30), slice(30, 31), slice(31, 90)], random.standard_normal(90)
    pencil = Pencil(
        Split(sparse.csr_array(rate)), Split(sparse.csr_array(stiffness)), Partition(blocks)
    )
    assert pencil.apply(3, vector) == pytest.approx((3 * rate + stiffness) @ vector)
    sizes = 3 * abs(rate) + abs(stiffness)
    for sums, whole in ((pencil.row_sums(3), sizes), (pencil.column_sums(3), sizes.T)):
        assert sums == pytest.approx(np.add.reduceat(whole, [0, 30, 31], axis=1))
