import numpy as np
import pytest

import cryer
import mandel
import sealed_block
import slip_channel
import terzaghi
from models import rates


def test_the_series_give_the_published_values():
    assert pytest.approx((0.697674, 13.953488), abs=1e-6) == (
        terzaghi.UNDRAINED,
        terzaghi.CONSOLIDATION,
    )
    values = [mandel.UNDRAINED, mandel.pressure(0, 0.0163665), mandel.pressure(0, 0.1)]
    assert values == pytest.approx([0.479520, 0.505571, 0.293182], abs=1e-6)
    assert [cryer.centre_pressure(time) for time in (0.01, 0.05)] == pytest.approx(
        [1.2485, 0.5270], abs=1e-4
    )
    assert sealed_block.pressure(10) == pytest.approx(7.8788, abs=1e-4)


@pytest.mark.parametrize("under_fluid", [False, True])
def test_terzaghi_converges_at_second_order_after_the_sudden_load(under_fluid):
    heights, errors = np.linspace(0, 10, 7), []
    for n in (1, 2, 4):
        simulation, bed = terzaghi.column(1 / n, None, under_fluid=under_fluid)
        computed = terzaghi.profile(simulation.run(dt=0.1 / n, until=1), bed, heights)
        errors.append(abs(computed - terzaghi.pressure(heights, 1, under_fluid=under_fluid)).max())
    assert errors[0] < 0.01 * terzaghi.UNDRAINED
    assert rates(errors).min() > 1.9


def test_a_sudden_load_gives_the_undrained_response():
    simulation, bed = terzaghi.column()
    assert simulation.run(dt=1e-5, until=1e-5).probe(bed.pressure, (0, 9)) == pytest.approx(
        terzaghi.UNDRAINED
    )


def test_terzaghi_over_six_decades_with_few_steps_and_factorisations():
    simulation, bed = terzaghi.column()
    times, heights = 10.0 ** np.arange(-5, 2), 10 - np.geomspace(1e-3, 10, 15)
    states = list(simulation.steps(times=times, tolerance=5e-4))
    assert set(times) <= {state.t for state in states}
    assert len(states) < 300
    assert simulation.work.factorisations < 40
    for state in states:
        if state.t >= times[0]:
            assert (
                abs(
                    terzaghi.profile(state, bed, heights) - terzaghi.pressure(heights, state.t)
                ).max()
                < 1e-3
            )


def test_mandel_rises_and_converges():
    errors = []
    for n in (1, 2):
        simulation, bed = mandel.slab(0.1 / n)
        steps = simulation.steps(dt=0.002 / n, until=0.1)
        times, centre = np.array(
            [(state.t, state.probe(bed.pressure, (0, 0))) for state in steps]
        ).T
        errors.append(abs(centre - [mandel.pressure(0, time) for time in times]).max())
    assert errors[1] < min(0.01 * mandel.UNDRAINED, 0.6 * errors[0])
    assert centre.max() == pytest.approx(0.505571, rel=2e-3)
    assert times[centre.argmax()] == pytest.approx(0.0163665, abs=2e-3)


def test_cryer_converges():
    errors = []
    for n in (1, 2):
        simulation, bed = cryer.sphere(0.3 / n)
        centre = {
            round(s.t, 9): s.probe(bed.pressure, (0, 0, 0))
            for s in simulation.steps(0.001 / n, 0.05)
        }
        errors.append(
            max(abs(centre[time] / cryer.centre_pressure(time) - 1) for time in (0.01, 0.05))
        )
    assert errors[1] < min(0.01, 0.5 * errors[0])


@pytest.mark.parametrize(
    ("permeability", "along"),
    [
        (1e-8, 1e-8),
        ((4e-9, 1e-12), 4e-9),
        ([[3e-9, 1e-9], [1e-9, 5e-9]], 3e-9),
        ({"fluid": 1.0, "porous": 2e-9}, 2e-9),
    ],
)
def test_slip_channel(permeability, along):
    state, fluid = slip_channel.channel(permeability)
    for y in (0, 3e-4, 8e-4):
        expected = slip_channel.velocity(y, along)
        assert state.probe(fluid.velocity, (7e-4, y)) == pytest.approx(
            [expected, 0], abs=1e-8 * expected
        )


@pytest.mark.parametrize(
    "material",
    [
        {},
        {"storage": 0},
        {"alpha": 0},
        {"alpha": 0.6},
        {"poisson": 0},
        {"poisson": -0.9},
        {"poisson": 0.5},
    ],
    ids=str,
)
def test_sealed_block(material):
    simulation, bed = sealed_block.block(10, **material)
    for state in simulation.steps(dt=0.5, until=1.5):
        assert state.probe(bed.pressure, (0.3, 0.6)) == pytest.approx(
            sealed_block.pressure(10, **material), abs=1e-8
        )
