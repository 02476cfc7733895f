"""What plugins hand to the core."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral

import ngsolve

from ngbiot import kinds
from ngbiot.errors import SetupError, quoted
from ngbiot.kinds import Expression, Value
from ngbiot.model.data.copying import frozen
from ngbiot.model.surfaces import Interface, Surface

Names = str | int | Sequence[str | int]

KINDS = ("content", "rate", "stiffness", "load", "nonlinear")
AXES = ("x", "y", "z")
COMPONENTS = (*AXES, "normal", "tangential")
ROLES = ("normal", "tangential")
# The flags of a space that are not a plugin's to set, and what does their job.
_OWN_FLAGS = {
    "order": "Give order=",
    "definedon": "Give the region",
    "dirichlet": "Use a Constraint",
    "dim": "Use a space of vectors, such as VectorH1",
    "complex": "Use two real fields",
    "autoupdate": "Leave it out",
}


class FacetH1(ngsolve.H1):
    """On a boundary. It has its own class, since it lacks most of what the core knows of H1."""


class FacetVectorH1(ngsolve.VectorH1):
    """The same for vectors."""


class FacetL2(ngsolve.SurfaceL2):
    """The same for functions that jump from facet to facet."""


_ON_FACETS = {each.__base__: each for each in (FacetH1, FacetVectorH1, FacetL2)}


def name_list(names: Names) -> list[str | int]:
    """A name or several, as a list."""
    if isinstance(names, str | int | Integral):
        return [names]
    if isinstance(names, set | frozenset):
        return sorted(names, key=str)
    if not isinstance(names, Sequence) or not names:
        raise SetupError(f"Expected a name or a list of names, not {names!r}.")
    return list(names)


def _choose(what: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise SetupError(f"{what} must be one of {quoted(choices)}, not {value!r}.")


def _expect(what: str, value: object, kind: type, advice: str) -> None:
    if not isinstance(value, kind):
        raise SetupError(f"{what} must be {advice}, not {type(value).__name__}.")


@dataclass(frozen=True, eq=False, repr=False)
class Field:
    """An unknown function on a region, in the NGSolve space `space(mesh, order=order, **flags)`.

    With `space=ngsolve.NumberSpace` it is a single number, which can be used on the region and on
    its boundaries. `jumps` lets it be discontinuous between the named parts of its region.
    `zero_mean` fixes its mean at zero if the equations leave its level open.

    With a `boundary`, it lives on that part of the region's, in H1, VectorH1 or SurfaceL2.
    """

    name: str
    region: Names
    _: KW_ONLY
    space: type = ngsolve.H1
    order: int = 1
    jumps: bool = False
    zero_mean: bool = False
    flags: Mapping[str, object] | None = None
    boundary: Names | None = None

    def __post_init__(self) -> None:
        _expect("A field's name", self.name, str, "text")
        if isinstance(self.region, list):
            object.__setattr__(self, "region", list(self.region))
        name_list(self.region)
        if self.flags is not None:
            _expect(f"{self}: flags", self.flags, Mapping, "a dict")
            object.__setattr__(self, "flags", dict(self.flags))
        for flag in map(str, self.flags or ()):
            if advice := _OWN_FLAGS.get("dirichlet" if flag.startswith("dirichlet") else flag):
                raise SetupError(f'{self}: the flag "{flag}" is not available. {advice}.')
        if not (isinstance(self.space, type) and issubclass(self.space, ngsolve.FESpace)):
            raise SetupError(f"{self}: space must be a class such as ngsolve.H1 or VectorH1.")
        if not isinstance(self.order, Integral) or self.order < 0:
            raise SetupError(f"{self}: order must be a whole number, not {self.order!r}.")
        if self.jumps and self.space is not ngsolve.H1:
            raise SetupError(f"{self}: only a field in ngsolve.H1 takes jumps=True.")
        if self.boundary is not None:
            object.__setattr__(self, "boundary", name_list(self.boundary))
            own = [_ON_FACETS[each] for each in self.space.__mro__[:2] if each in _ON_FACETS]
            if not own or self.space not in (*_ON_FACETS, *own) or self.jumps or self.zero_mean:
                raise SetupError(
                    f"{self}: a field on a boundary is in H1, VectorH1 or SurfaceL2, with neither "
                    "jumps nor zero_mean. A NumberSpace needs no boundary."
                )
            object.__setattr__(self, "space", own[0])

    @property
    def label(self) -> str:
        """The region or boundary and the name, as in `fluid.pressure`: unique in a simulation."""
        home = self.region if self.boundary is None else self.boundary
        return "+".join(sorted(map(str, name_list(home)))) + "." + self.name

    def __repr__(self) -> str:
        return self.label


@dataclass(frozen=True, eq=False)
class Term:
    """An integral in `d(C U)/dt + N dU/dt + M U + G(U) = F`.

    Its kind is "content" (C: a conserved amount, differentiated with its coefficients), "rate" (N:
    the trial functions stand for their time derivatives), "stiffness" (M), "nonlinear" (G) or
    "load" (F, on the right-hand side).
    """

    name: str
    kind: str
    integral: kinds.Integral

    def __post_init__(self) -> None:
        _choose(f'The kind of the term "{self.name}"', self.kind, KINDS)
        _expect(
            f'The term "{self.name}"',
            self.integral,
            ngsolve.comp.SumOfIntegrals,
            "an expression times a measure, such as `u * v * context.dx(region)`",
        )


@dataclass(frozen=True, eq=False)
class PointLoad:
    """A term of F: `value` times the field's test function at one point."""

    field: Field
    point: Sequence[float]
    value: Value

    def __post_init__(self) -> None:
        object.__setattr__(self, "point", frozen(self.point))
        object.__setattr__(self, "value", frozen(self.value))


@dataclass(frozen=True, eq=False)
class RimPenalty:
    """A term that decides what an interface leaves open of a pressure, where it meets a wall.

    There the normal part of `velocity` is held, and so has fewer unknowns on the interface than
    `field`, which it should test. On the facets at such a rim, `weight` penalises the part of
    `field` that has the velocity's order. A negative weight counts as zero, and a field with the
    given `gradient` is not penalised.
    """

    field: Field
    velocity: Field
    interface: Interface
    weight: Value
    _: KW_ONLY
    gradient: Value = 0


@dataclass(frozen=True, eq=False)
class Constraint:
    """An essential condition on a surface: `field = value`, or `value + d(follows)/dt`.

    `component` restricts it to "x", "y", "z", "normal" or "tangential". The value is a scalar for
    the first four, and a vector for the last. The force that holds a constraint acts on `field`
    and, with the opposite sign, on `follows`.
    """

    field: Field
    surface: Surface
    value: Value = 0
    _: KW_ONLY
    component: str | None = None
    follows: Field | None = None

    def __post_init__(self) -> None:
        if self.component is not None:
            _choose("component", self.component, COMPONENTS)
        if self.follows is not None and self.component not in ROLES:
            raise SetupError(f"With follows=, component must be one of {quoted(ROLES)}.")


@dataclass(frozen=True, eq=False)
class Tie:
    """A constraint between unknowns: on a surface, `field = to + offset`.

    `to` is a field beside the same facets or on them, or a single number; or it is taken on the
    surface `source`, of which the first is a translate. `component` is as in `Constraint`, with
    "normal" and "tangential" for flat faces. The force or flux that holds the tie acts on both
    ends, or if it is `one_way`, on `field` alone.
    """

    field: Field
    surface: Surface
    to: Field
    _: KW_ONLY
    source: Surface | None = None
    component: str | None = None
    offset: Value = 0
    one_way: bool = False

    def __post_init__(self) -> None:
        if self.component is not None:
            _choose("component", self.component, COMPONENTS)
        for surface in (self.surface, self.other_surface):
            _expect("The surface of a tie", surface, Surface, "from context.boundary or .interface")

    @property
    def other_surface(self) -> Surface:
        return self.surface if self.source is None else self.source


@dataclass(frozen=True, eq=False)
class NaturalCondition:
    """Says that the plugin's terms set the traction or flux of a field on a boundary.

    The core then refuses a constraint that would silently override those terms.
    """

    field: Field
    surface: Surface
    _: KW_ONLY
    component: str | None = None


@dataclass(frozen=True, eq=False)
class Claim:
    """Says that the plugin is the "normal" or the "tangential" law of an interface.

    No boundary condition may act there on the fields that the law `governs`. If it is `sealed`,
    nothing diffuses across, so those fields have no skin there.
    """

    role: str
    interface: Interface
    _: KW_ONLY
    governs: Sequence[Field] = ()
    sealed: bool = False

    def __post_init__(self) -> None:
        _choose("The role of an interface law", self.role, ROLES)


@dataclass(frozen=True, eq=False)
class InitialValue:
    """The start of a field that follows from other fields: `value`, projected with `weight`."""

    field: Field
    value: Value
    _: KW_ONLY
    weight: Value = 1


@dataclass(frozen=True, eq=False)
class Diffusion:
    """Says that a field oscillates near its boundary when `diffusivity * dt` is small for the mesh.

    The core warns, and adds the `remedy`. Of several for one field, the largest diffusivity counts.
    """

    field: Field
    diffusivity: Value
    remedy: str = ""


@dataclass(frozen=True, eq=False)
class Output:
    """A derived function on a region. Outputs of one name add up, so regions combine.

    `out_of_plane` is the zz component of a tensor in a plane model. Other models ignore it.
    """

    name: str
    region: Names
    value: Value
    _: KW_ONLY
    out_of_plane: Value = 0


@dataclass(frozen=True, eq=False)
class Total:
    """A derived number. Totals of one name add up over all plugins.

    `integral` is an expression times a measure; a `PointLoad`, which counts with its value; or a
    `RimPenalty`, which counts with its power. "energy" and "dissipation" enter the energy balance.
    "fluid_content" (the stored volume) or "storage_rate" (its growth), and "source" (the injected
    volume per time), enter the fluid balance.
    """

    name: str
    integral: kinds.Integral | PointLoad | RimPenalty


@dataclass(frozen=True, eq=False)
class Outflow:
    """Fluid that leaves the region of `field` through `surface`, as volume per area and time.

    With no surface and no density, the field's equation is a volume balance, and what leaves
    where the field is fixed is taken from the residual of that equation.
    """

    field: Field
    surface: Surface | None = None
    density: Expression = None
