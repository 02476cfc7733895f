"""The interface laws, against closed forms and their limits."""

import numpy as np
import pytest
from ngsolve import Integrate, x, y, z

import ngbiot
from ngbiot import SetupError, Simulation
from ngbiot.testing import check_convergence, check_energy, check_orientation, error_norm
from ngbiot_physics import (
    BeaversJoseph,
    BeaversJosephSaffman,
    Fixed,
    Gravity,
    Impermeable,
    Inflow,
    Membrane,
    NormalFlux,
    NoSlip,
    StrainDependentPermeability,
    Traction,
)
from physics.models import held, layers, make_bed, make_fluid, stirred

NORMAL = {
    "flux": NormalFlux,
    "membrane": lambda fluid, bed: Membrane(fluid, bed, 2.5),
    "sealed": Impermeable,
}
TANGENTIAL = {
    "stick": NoSlip,
    "saffman": lambda fluid, bed: BeaversJosephSaffman(fluid, bed, 0.6),
    "full": lambda fluid, bed: BeaversJoseph(fluid, bed, 0.6),
}
TILTED = ((0.09, 0.03), (0.03, 0.05))
both_beds = pytest.mark.parametrize("rigid", [False, True], ids=["biot", "darcy"])


def pair(normal, tangential, rigid=False, **material):
    fluid, bed = make_fluid(), make_bed(rigid, **material)
    laws = [normal(fluid, bed), tangential(fluid, bed)]
    return fluid, bed, [fluid, bed, *laws, Fixed(fluid.velocity, "top"), *held(bed)]


@both_beds
@pytest.mark.parametrize("tangential", TANGENTIAL)
@pytest.mark.parametrize("normal", NORMAL)
def test_each_pair_of_laws_keeps_energy_and_ignores_facet_order(normal, tangential, rigid):
    fluid, bed, plugins = pair(NORMAL[normal], TANGENTIAL[tangential], rigid, permeability=TILTED)
    assert check_energy(layers(), plugins, stirred(fluid, bed), dt=0.05) < 1e-8
    assert check_orientation(layers(), plugins, stirred(fluid, bed), dt=0.05) < 1e-8


@pytest.mark.parametrize(("normal", "tangential"), [("sealed", "stick"), ("membrane", "full")])
@pytest.mark.parametrize("shape", ["3D", "curved"])
def test_the_laws_hold_in_3d_and_on_a_curved_interface(normal, tangential, shape):
    if shape == "3D":
        mesh, permeability = layers(1.0, depth=1), (0.09, 0.05, 0.02)
    else:
        mesh = ngbiot.mesh.channel(length=2, height=1, inclusions=[(1, 0, 0.5)], maxh=0.4)
        permeability = TILTED
    fluid, bed, plugins = pair(NORMAL[normal], TANGENTIAL[tangential], permeability=permeability)
    initial = stirred(fluid, bed, mesh.dim)
    # No rule of quadrature is exact on curved cells.
    check_energy(mesh, plugins, initial, dt=0.05, tolerance=1e-5 if shape == "curved" else 1e-9)
    assert check_orientation(mesh, plugins, initial, dt=0.05) < 1e-8


@both_beds
@pytest.mark.parametrize("normal", NORMAL)
def test_symmetric_laws_take_the_fast_solver(normal, rigid):
    fluid, bed, plugins = pair(NORMAL[normal], NoSlip, rigid)
    simulation = Simulation(layers(), plugins, stirred(fluid, bed))
    simulation.run(0.1, 0.5)
    assert (simulation.work.solver, simulation.work.factorisations) == ("sparsecholesky", 1)


def distance(one, two, rigid):
    """The largest relative difference in a field between two pairs of laws."""
    states = []
    for laws in (one, two):
        fluid, bed, plugins = pair(*laws, rigid)
        states.append(Simulation(layers(), plugins, stirred(fluid, bed)).run(0.1, 0.3))
    return max(
        error_norm(states[0], field, states[1][field]) / error_norm(states[1], field, 0)
        for field in states[0].fields
    )


@both_beds
@pytest.mark.parametrize("limit", ["NoSlip", "NormalFlux", "Impermeable"])
def test_a_law_is_the_limit_of_its_neighbour(limit, rigid):
    friction = TANGENTIAL["saffman"]

    def error(small):
        near, exact = {
            "NoSlip": (
                (NormalFlux, lambda *both: BeaversJosephSaffman(*both, 1 / small)),
                (NormalFlux, NoSlip),
            ),
            "NormalFlux": (
                (lambda *both: Membrane(*both, small), friction),
                (NormalFlux, friction),
            ),
            "Impermeable": (
                (lambda *both: Membrane(*both, 1 / small), friction),
                (Impermeable, friction),
            ),
        }[limit]
        return distance(near, exact, rigid)

    assert check_convergence(error, [1e-5, 1e-6], order=1, slack=0.02)["error"][-1] < 1e-3


def channel_velocity(seepage, permeability):
    """Beavers and Joseph's profile for a unit pressure drop and a unit height."""
    length = permeability**0.5 / 0.6
    slip = (length / (2 * 0.7) + seepage) / (1 + length)
    return (1 - y) * (y / (2 * 0.7) + slip)


@both_beds
@pytest.mark.parametrize("drive", ["pressure", "gravity"])
@pytest.mark.parametrize("permeability", [0.09, TILTED], ids=["scalar", "tensor"])
def test_beavers_joseph_gives_the_closed_form_of_a_channel(permeability, drive, rigid):
    fluid, bed = make_fluid(), make_bed(rigid, permeability=permeability)
    # No fluid crosses the layers, so a tilted tensor has a pressure gradient across them.
    across, along = (0, 0.09) if permeability == 0.09 else (0.03 / 0.05, 0.09 - 0.03**2 / 0.05)
    pressure = across * y - (x if drive == "pressure" else 0)
    plugins = [fluid, bed, NormalFlux(fluid, bed), BeaversJoseph(fluid, bed, 0.6), *held(bed)]
    plugins += [Fixed(fluid.velocity, "top"), Fixed(bed.pressure, "porous_sides", pressure)]
    plugins += [Fixed(fluid.velocity, "fluid_sides", component="tangential")]
    if drive == "pressure":
        plugins += [Traction(fluid, "fluid_sides", pressure=-x)]
    else:
        plugins += [Gravity(fluid, (1 / 1.3, 0))]
        plugins += [Gravity(bed, (1 / 1.3, 0), fluid_density=1.3, bulk_density=2)]
    state = Simulation(layers(), plugins).steady()
    assert error_norm(state, fluid.velocity, (channel_velocity(along / 0.7, 0.09), 0)) < 1e-9
    assert error_norm(state, bed.pressure, pressure) < 1e-9


@pytest.mark.parametrize("dim", [2, 3])
def test_beavers_joseph_feels_the_flux_that_a_tilted_tensor_deflects(dim):
    """Uniform flow through the interface does not slip, so it has no shear."""
    tensor = np.array([[0.09, 0.03, 0.01], [0.03, 0.05, -0.02], [0.01, -0.02, 0.07]])[:dim, :dim]
    gradient = (1, 2, -1)[:dim]
    fluid, bed = make_fluid(force=gradient), make_bed(True, permeability=tensor)
    flux = tuple(-tensor @ gradient / 0.7)
    plugins = [fluid, bed, NormalFlux(fluid, bed), BeaversJoseph(fluid, bed, 0.6)]
    plugins += [Fixed(fluid.velocity, ["top", "fluid_sides"], flux)]
    plugins += [Fixed(bed.pressure, ["bottom", "porous_sides"], x + 2 * y - z)]
    state = Simulation(layers(0.5, depth=1 if dim == 3 else None), plugins).steady()
    assert error_norm(state, fluid.velocity, flux) < 1e-10


def test_beavers_joseph_refuses_what_hides_the_darcy_flux():
    _, bed, plugins = pair(NormalFlux, TANGENTIAL["full"])
    with pytest.raises(SetupError, match=r"BeaversJoseph.*StrainDependentPermeability"):
        Simulation(layers(), [*plugins, StrainDependentPermeability(bed, exponent=1)])
    jumping = lambda fluid, bed: NormalFlux(fluid, bed, flux_jump=1)  # noqa: E731
    with pytest.raises(SetupError, match="no flux_jump"):
        Simulation(layers(), pair(jumping, TANGENTIAL["full"], permeability=TILTED)[2])


def filtration(fluid, bed, *laws):
    """A pressure of 3 drives fluid down through the bed."""
    plugins = [fluid, bed, *laws, Traction(fluid, "top", pressure=3), Fixed(bed.pressure, "bottom")]
    sides = Fixed(fluid.velocity, "fluid_sides", component="normal")
    return [*plugins, sides, *held(bed), *held(bed, "porous_sides", "normal")]


@both_beds
def test_a_membrane_and_its_bed_are_resistances_in_series(rigid):
    fluid, bed = make_fluid(), make_bed(rigid)
    plugins = filtration(fluid, bed, Membrane(fluid, bed, 2.5), NoSlip(fluid, bed))
    state, flux = Simulation(layers(), plugins).steady(), 3 / (2.5 + 0.7 / 0.09)
    assert error_norm(state, fluid.velocity, (0, -flux)) < 1e-10
    assert state.probe(bed.pressure, (0.3, 0)) == pytest.approx(3 - 2.5 * flux)
    assert state.total("dissipation") == pytest.approx(3 * flux)


def test_an_impermeable_interface_keeps_the_volume_and_passes_on_the_load():
    fluid, bed = make_fluid(density=0), make_bed()
    plugins = filtration(fluid, bed, Impermeable(fluid, bed), NoSlip(fluid, bed))
    sealed = [each for each in plugins if getattr(each, "field", None) is not bed.pressure]
    state = Simulation(layers(), sealed).run(0.1, 0.3)
    undrained = 0.8 * 3 / (0.2 * (3 + 2 * 2) + 0.8**2)
    assert error_norm(state, bed.pressure, undrained) < 1e-9
    assert abs(state.total("fluid_content")) < 1e-10
    assert state.force("interface", "fluid") == pytest.approx([0, -3], abs=1e-8)
    assert state.force("interface", "porous")[1] == pytest.approx(3)


@both_beds
def test_different_laws_act_on_named_parts_of_one_interface(rigid):
    from netgen import occ

    halves = {
        "open": occ.Rectangle(0.5, 1).Face(),
        "shut": occ.MoveTo(0.5, 0).Rectangle(0.5, 1).Face(),
    }
    for name, half in halves.items():
        half.edges.Min(occ.Y).name, half.edges.Max(occ.Y).name = name, "top"
    below = occ.MoveTo(0, -1).Rectangle(1, 1).Face()
    below.edges.Min(occ.Y).name = "bottom"
    mesh = ngbiot.mesh.from_shapes(
        {"porous": below, "fluid": occ.Glue(list(halves.values()))}, maxh=0.25
    )
    fluid, bed = make_fluid(), make_bed(rigid)
    laws = [
        Membrane(fluid, bed, 1.0, part="open"),
        BeaversJosephSaffman(fluid, bed, 1, part="open"),
    ]
    laws += [Impermeable(fluid, bed, part="shut"), NoSlip(fluid, bed, part="shut")]
    plugins = [fluid, bed, *laws, Fixed(fluid.velocity, "fluid_boundary"), *held(bed)]
    plugins += [Fixed(bed.pressure, "bottom")]
    assert check_energy(mesh, plugins, stirred(fluid, bed), dt=0.05) < 1e-8
    state = Simulation(mesh, [*plugins, Traction(fluid, "top", pressure=3)]).steady()
    u = state[fluid.velocity]
    through = {n: -Integrate(u[1], mesh, definedon=mesh.Boundaries(n)) for n in ("top", *halves)}
    assert through["open"] == pytest.approx(through["top"], rel=1e-9)
    assert through["open"] > 0.05
    assert Integrate(u * u, mesh, definedon=mesh.Boundaries("shut")) < 1e-20
    with pytest.raises(SetupError, match=r'"shut".*no tangential law.*NoSlip'):
        Simulation(mesh, [each for each in plugins if each is not laws[-1]])


@both_beds
@pytest.mark.parametrize("normal", NORMAL)
def test_the_fluid_balance_closes_under_each_normal_law(normal, rigid):
    fluid, bed, plugins = pair(NORMAL[normal], NoSlip, rigid, source=1 + x)
    plugins += [Inflow(bed, "bottom", 0.4), Fixed(bed.pressure, "porous_left")]
    state = Simulation(layers(), plugins, stirred(fluid, bed)).run(0.1, 0.3)
    leaving = sum(
        state.flow_rate(name, "porous") for name in ("bottom", "porous_left", "interface")
    )
    assert state.total("storage_rate") + leaving == pytest.approx(1.5, rel=1e-8)
    assert (abs(state.flow_rate("interface", "porous")) < 1e-10) == (normal == "sealed")
