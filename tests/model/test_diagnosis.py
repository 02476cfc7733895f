"""Wrong models are refused, in the user's terms."""

import re

import numpy as np
import pytest
from netgen.occ import Circle, Glue, MoveTo, OCCGeometry, X
from ngsolve import IfPos, Mesh, log, sqrt, x, y

import ngbiot
from models import channel, coupled, make_bed, two_layers
from ngbiot import SetupError, SolveError, t
from ngbiot_physics import (
    BeaversJosephSaffman,
    Fixed,
    Inflow,
    NormalFlux,
    PointSource,
    Stokes,
    Traction,
)

MESH = two_layers(0.5)


def refused(*words, error=SetupError):
    return pytest.raises(
        error, match="(?s)" + "".join(f"(?=.*{re.escape(word)})" for word in words)
    )


def run(plugins, mesh=MESH, **options):
    return ngbiot.Simulation(mesh, plugins, **options).run(dt=0.5, until=1)


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        (
            lambda f, b: Fixed(f.velocity, "fluid_rihgt"),
            ["Fixed(fluid.velocity", 'mean "fluid_right"', '"top"'],
        ),
        (lambda f, b: Fixed(f.velocity, "bottom"), ['"bottom" does not touch "fluid"']),
        (
            lambda f, b: Traction(b, "top", pressure=1),
            ["Traction", '"top" does not touch "porous"'],
        ),
        (lambda f, b: Fixed(f.velocity, "fluid_right", (1, 0, 0)), ["2 components", "has 3"]),
        (lambda f, b: Fixed(f.velocity, "fluid_right", 1), ["must be a vector"]),
        (lambda f, b: Fixed(f.velocity, "fluid_right", (1, 0), "x"), ["must be a scalar"]),
        (
            lambda f, b: Fixed(f.velocity, "fluid_right", component="z"),
            ['no component "z"', '"normal"'],
        ),
        (lambda f, b: Fixed(f.velocity, "fluid_right", component="n"), ['"tangential"']),
        (lambda f, b: Fixed(b.pressure, "bottom", component="x"), ["is a scalar"]),
        (lambda f, b: Fixed(f, "top"), ["such as fluid.velocity"]),
        (lambda f, b: Fixed(make_bed().pressure, "bottom"), ["not in this simulation"]),
        (lambda f, b: Fixed(f.velocity, "fluid_right", lambda x: x), ["ngbiot.t"]),
        (lambda f, b: Traction(f, "fluid_right", (1,)), ["2 components"]),
        (lambda f, b: Traction(f, "fluid_right"), ["either a traction vector or pressure="]),
        (lambda f, b: Fixed(f.velocity, "top", (1, 0)), ["conflict", '"top"']),
        (lambda f, b: Fixed(b.displacement, "porous_left", 1, "x"), ["conflict", '"porous_left"']),
        (lambda f, b: Traction(f, "top", (1, 0)), ["conflict", "Traction", "Fixed"]),
        (lambda f, b: Traction(b, "porous_left", pressure=1), ["conflict"]),
        (lambda f, b: Inflow(b, "porous_right", 1), ["conflict", "porous.pressure"]),
        (lambda f, b: Fixed(b.pressure, "interface"), ["conflict", "NormalFlux"]),
        (lambda f, b: NormalFlux(f, b), ["two normal laws"]),
        (lambda f, b: BeaversJosephSaffman(f, b, gamma=0), ["two tangential laws"]),
        (lambda f, b: BeaversJosephSaffman(f, b, gamma=-1), ["gamma must be at least 0"]),
        (lambda f, b: NormalFlux(b, f), ["expected a fluid"]),
        (lambda f, b: PointSource(b, (0.5, 0.5), 1), ['lies in "fluid"', '"porous"']),
        (lambda f, b: Stokes("fliud", viscosity=1, density=1), ['mean "fluid"', '"porous"']),
        (lambda f, b: Stokes("porous", viscosity=1, density=1), ['both have a field "pressure"']),
        (lambda f, b: f, ["twice"]),
    ],
)
def test_a_wrong_addition(extra, words):
    fluid, bed, plugins = channel()
    with refused(*words):
        run([*plugins, extra(fluid, bed)])


def test_conditions_that_agree_or_complement_each_other_are_allowed():
    fluid, bed, plugins = channel()
    more = [
        Fixed(bed.displacement, ["bottom", "porous_left"], component="x"),
        Traction(bed, "porous_left", (0, 0)),
    ]
    point = (0.5, 0.5)
    assert run(plugins + more).probe(fluid.velocity, point) == pytest.approx(
        run(plugins).probe(fluid.velocity, point)
    )


@pytest.mark.parametrize(
    ("index", "role", "law"),
    [(2, "normal", "NormalFlux"), (3, "tangential", "BeaversJosephSaffman")],
)
def test_a_missing_law(index, role, law):
    plugins = channel()[2]
    del plugins[index]
    with refused(f"no {role} law", '"fluid"', '"porous"', law):
        run(plugins)


def test_two_beds_that_touch():
    with refused("Use one Biot"):
        run([make_bed("fluid"), make_bed()])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"poisson": 0.6}, ["poisson must be at most 0.5", "0.6"]),
        ({"poisson": -1}, ["poisson must be above -1"]),
        ({"young": 0}, ["young must be positive"]),
        ({"storage": -1e-9}, ["storage must be at least 0"]),
        ({"alpha": 1.5}, ["alpha must be at most 1"]),
        ({"viscosity": np.nan}, ["viscosity must be finite"]),
        ({"young": "7"}, ["young must be a real number"]),
        ({"lame_lambda": 1}, ["either young="]),
        ({"young": None, "poisson": None, "lame_lambda": -1, "shear_modulus": 1}, ["bulk modulus"]),
        (
            {"young": None, "poisson": None, "lame_lambda": y, "shear_modulus": 1},
            ["bulk modulus", " at ("],
        ),
        ({"order": 1}, ["at least 2"]),
        ({"permeability": x - 0.01}, ["permeability must be positive", " at ("]),
        ({"permeability": sqrt(y + 0.5)}, ["permeability must be finite", "nan"]),
        ({"permeability": [[1, 2], [2, 1]]}, ["positive definite", "eigenvalues (-1, 3)"]),
        ({"permeability": [[1, 0.5], [0, 1]]}, ["symmetric"]),
        ({"permeability": (1, 1, 1)}, ["2 x 2"]),
        ({"permeability": {"fluid": 1}}, ['no value for "porous"']),
        ({"permeability": {"porus": 1}}, ['mean "porous"']),
        ({"permeability": 0.75 - t}, ["At t = 1", "permeability must be positive"]),
        ({"force": (0, np.inf)}, ["force must be finite"]),
    ],
    ids=lambda each: each[0] if isinstance(each, list) else "",
)
def test_a_wrong_material(changes, words):
    with refused(*words):
        run(channel(bed=make_bed(**changes))[2])


def test_a_coefficient_may_be_anything_outside_its_region():
    assert run(channel(bed=make_bed(permeability=sqrt(-y) + 0.01))[2]).t == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"dt": 0, "until": 1}, ["dt must be positive"]),
        ({"dt": np.nan, "until": 1}, ["dt must be a finite number"]),
        ({"dt": 1e-30, "until": 1}, ["rounding"]),
        ({"dt": 0.1, "until": 0}, ["until must lie after the start"]),
        ({"dt": 0.1, "until": np.inf}, ["until must be a finite number"]),
        ({"dt": 0.1}, ["until="]),
        ({"until": 1}, ["dt=", "times=", "tolerance="]),
        ({"times": [1, 0.5]}, ["must increase"]),
        ({"times": [1, 2], "until": 1.5}, ["beyond until"]),
        ({"until": 1, "tolerance": 2}, ["relative error"]),
    ],
)
def test_wrong_steps_are_refused_before_the_first_is_asked_for(arguments, words):
    with refused(*words):
        ngbiot.Simulation(MESH, channel()[2]).steps(**arguments)


def test_wrong_options():
    fluid, _, plugins = channel()
    with refused('"bdf2", "be"'):
        run(plugins, scheme="bdf3")
    with refused('mean "umfpack"'):
        run(plugins, solver="umfpak")
    with refused("initial value of fluid.velocity", "2 components"):
        run(plugins, initial={fluid.velocity: 1})
    with refused("initial value of fluid.velocity", "finite"):
        run(plugins, initial={fluid.velocity: (log(-x), 0)})


@pytest.mark.parametrize("where", ["load", "boundary"])
def test_a_solution_that_is_not_finite_names_its_time(where):
    fluid, bed, plugins = channel()
    bad = sqrt(0.75 - t)
    extra = (
        Traction(fluid, "fluid_right", pressure=bad)
        if where == "load"
        else Fixed(bed.pressure, "bottom", bad)
    )
    steps = ngbiot.Simulation(MESH, [*plugins, extra]).steps(dt=0.5, until=2)
    assert next(steps).t == 0.5
    with refused("At t = 1,", "not finite", error=SolveError):
        next(steps)


def test_probes():
    fluid, bed, plugins = channel()
    state = run(plugins)
    for field, side in (
        (fluid.velocity, 1),
        (fluid.pressure, 1),
        (bed.displacement, -1),
        (bed.total_pressure, -1),
    ):
        for position in np.linspace(0, 1, 9):
            near = state.probe(field, (position, side * 1e-9))
            assert state.probe(field, (position, 0)) == pytest.approx(near, abs=1e-7)
        assert np.any(near)
    with refused('lies in "fluid"', '"porous"'):
        state.probe(bed.pressure, (0.5, 1e-3))
    with refused("outside the mesh"):
        state.probe(bed.pressure, (2, -0.5))
    with refused("2 finite numbers"):
        state.probe(bed.pressure, (0.5, -0.5, 0))


@pytest.mark.parametrize("young", [1e-3, 7, 1e11])
def test_a_solid_that_can_slide_is_singular_even_under_a_compatible_load(young):
    bed = make_bed(young=young)
    plugins = [
        bed,
        Traction(bed, "interface", pressure=1),
        Fixed(bed.displacement, "bottom", component="normal"),
    ]
    with refused("porous.displacement", "free to slide along x.", "Fix porous.displacement"):
        run(plugins)


def test_a_body_that_only_the_fluid_holds():
    disc, box = Circle((0.5, 0.5), 0.2).Face(), MoveTo(0, 0).Rectangle(1, 1).Face()
    box.edges.name, box.edges.Min(X).name, box.edges.Max(X).name = "walls", "inlet", "outlet"
    around = box - disc
    around.name, disc.name = "fluid", "porous"
    mesh = Mesh(OCCGeometry(Glue([around, disc]), dim=2).GenerateMesh(maxh=0.15))
    mesh.Curve(2)

    def drifting(gamma):
        fluid, bed, plugins = coupled(gamma)
        return bed, [*plugins, Fixed(fluid.velocity, ["walls", "inlet"], (1, 0))]

    bed, plugins = drifting(1)
    state = ngbiot.Simulation(mesh, plugins, {"velocity": (1, 0)}).run(dt=0.5, until=1)
    assert state.probe(bed.displacement, (0.5, 0.6)) == pytest.approx([1, 0], abs=1e-8)
    with refused("in a steady state", "porous.displacement"):
        ngbiot.Simulation(mesh, plugins).steady()
    with refused("porous.displacement", "rotate"):
        run(drifting(0)[1], mesh)


def test_inflow_into_a_sealed_incompressible_system():
    fluid = Stokes("fluid", viscosity=1, density=1)
    walls = Fixed(fluid.velocity, ["top", "interface", "fluid_right"])
    with refused("At t = 1,", "sealed and incompressible", "fluid.pressure"):
        run(
            [fluid, walls, Fixed(fluid.velocity, "fluid_left", (IfPos(t - 0.6, y * (1 - y), 0), 0))]
        )

    fluid, bed, plugins = coupled(bed=make_bed(storage=0, alpha=1))
    plugins += [
        Fixed(fluid.velocity, ["top", "fluid_sides"]),
        Fixed(bed.displacement, ["bottom", "porous_sides"]),
    ]
    with refused("sealed and incompressible", "porous.pressure"):
        run([*plugins, Inflow(bed, "bottom", 1e-3)])
    state = run([*plugins, Inflow(bed, "porous_left", 1), Inflow(bed, "porous_right", -1)])
    assert state.probe(bed.pressure, (0, -0.5)) > 0 > state.probe(bed.pressure, (1, -0.5))


def test_a_pore_pressure_with_no_level():
    bed = make_bed(storage=0)
    plugins = [bed, Fixed(bed.displacement, ["bottom", "porous_sides", "interface"])]
    with refused("porous.pressure", "sealed and incompressible"):
        run([*plugins, Inflow(bed, "bottom", 1)])
    bed = make_bed()
    with refused("porous.pressure", "steady state"):
        ngbiot.Simulation(MESH, [bed, Fixed(bed.displacement, "bottom")]).steady()
