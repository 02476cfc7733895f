"""Real materials in SI units, against a sparse LU solve refined in extended precision."""

import pytest

from regimes import REGIMES, in_si, model, refined_lu


@pytest.mark.parametrize(
    "solver", ["sparsecholesky", "multifrontal", pytest.param("multigrid", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("enclosed", [False, True], ids=["open", "enclosed"])
@pytest.mark.parametrize("regime", REGIMES)
def test_each_field_matches_in_any_units(regime, enclosed, solver):
    simulation, dt = model(regime, enclosed)
    reference = refined_lu(simulation._system, dt, 6)
    layout = simulation._system.model.layout
    # In a fluid that stiff rock encloses, rounding a huge uniform pressure drives a tiny flow.
    size, viscosity, *_, load, _ = REGIMES[regime]
    noise = 1e-16 * load * size / viscosity if enclosed and regime in ("rock", "shale") else 0
    for length, time, mass in ((1, 1, 1), (1e3, 1e3, 1e6), (1e-3, 1 / 86400, 1e-9)):
        simulation, dt = model(regime, enclosed, length, time, mass, solver)
        state = simulation.run(dt=dt, until=6 * dt)
        for field, dofs in layout.dofs.items():
            error = abs(in_si(state, field, length, time, mass) - reference[dofs]).max()
            floor = noise if field.name == "velocity" else 0
            assert error < 1e-6 * abs(reference[dofs]).max() + floor, field
        assert simulation.work.solver == solver
