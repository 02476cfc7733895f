"""The rigid porous medium."""

import pytest
from ngsolve import CF, cos, exp, pi, sin, x, y

import ngbiot
from ngbiot import SetupError, Simulation, t
from ngbiot.testing import check_convergence, error_norm
from ngbiot_physics import (
    BeaversJosephSaffman,
    Fixed,
    Gravity,
    Inflow,
    NormalFlux,
    NoSlip,
    PointSource,
)
from physics.models import layers, make_bed, make_fluid


def stokes_darcy(maxh):
    """A solution that meets the three interface conditions with no extra data."""
    height, slope = 1 + y + (1 - pi**2) / 2 * y * y, 1 + (1 - pi**2) * y
    u = cos(t) * CF((slope * cos(pi * x), pi * height * sin(pi * x)))
    p = -cos(t) * exp(pi * y) * sin(pi * x)
    p_f = cos(t) * (2 * pi - 1 + y) * sin(pi * x)
    force = u.Diff(t) - u.Diff(x).Diff(x) - u.Diff(y).Diff(y) + CF((p_f.Diff(x), p_f.Diff(y)))
    fluid = make_fluid(viscosity=1, density=1, force=force)
    bed = make_bed(True, permeability=1, viscosity=1, source=0.2 * p.Diff(t))
    plugins = [fluid, bed, NormalFlux(fluid, bed), BeaversJosephSaffman(fluid, bed, 1)]
    plugins += [Fixed(fluid.velocity, ["top", "fluid_sides"], u)]
    plugins += [Fixed(bed.pressure, ["bottom", "porous_sides"], p)]
    initial = {fluid.velocity: u, bed.pressure: p}
    state = Simulation(layers(maxh), plugins, initial).run(0.01, 0.05)
    return {
        "u": error_norm(state, fluid.velocity, u, norm="H1"),
        "p_f": error_norm(state, fluid.pressure, p_f),
        "p": error_norm(state, bed.pressure, p, norm="H1"),
    }


def test_darcy_converges_to_an_exact_stokes_darcy_solution():
    assert check_convergence(stokes_darcy, [1 / 8, 1 / 16], order=2)["u"][-1] < 0.1


def test_an_enclosed_darcy_medium_gets_a_pressure_of_zero_mean():
    bed = make_bed(True, storage=0)
    mesh = ngbiot.mesh.layers({"porous": 1}, maxh=0.5)
    state = Simulation(mesh, [bed, Inflow(bed, "left", 1), Inflow(bed, "right", -1)]).steady()
    assert error_norm(state, bed.pressure, 0.7 / 0.09 * (0.5 - x)) < 1e-9
    assert state.probe("darcy_flux", (0.3, 0.3)) == pytest.approx([1, 0], abs=1e-9)


def test_a_sealed_medium_with_storage_has_no_steady_state():
    bed = make_bed(True)
    with pytest.raises(SetupError, match="level"):
        Simulation(ngbiot.mesh.layers({"porous": 1}, maxh=0.5), [bed]).steady()


def test_a_closed_tank_over_a_rigid_bed_rests_under_gravity():
    fluid, bed = make_fluid(), make_bed(True, storage=0)
    plugins = [fluid, bed, NormalFlux(fluid, bed), NoSlip(fluid, bed)]
    plugins += [Gravity(fluid, (0, -2)), Gravity(bed, (0, -2), fluid_density=1.3)]
    state = Simulation(layers(), [*plugins, Fixed(fluid.velocity, ["top", "fluid_sides"])]).run(
        1, 2
    )
    assert error_norm(state, fluid.velocity, 0) < 1e-10
    assert error_norm(state, bed.pressure, -2.6 * y) < 1e-9
    assert state.probe("darcy_flux", (0.3, -0.4)) == pytest.approx([0, 0], abs=1e-10)


def test_a_well_in_a_rigid_bed_fills_its_storage():
    bed, mesh = make_bed(True), ngbiot.mesh.layers({"porous": 1}, maxh=0.5)
    state = Simulation(mesh, [bed, PointSource(bed, (0.3, 0.4), 2)]).run(0.5, 1.5)
    assert state.total("fluid_content") == pytest.approx(3)
    assert abs(state.balance().residual) < 1e-9
