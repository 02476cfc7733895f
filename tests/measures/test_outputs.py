import numpy as np
import pytest
from ngsolve import GridFunction, Integrate, x, y

import ngbiot

LINEAR = {
    "fluid.velocity": (y, 0),
    "fluid.pressure": 3 + x,
    "porous.pressure": 2 * y,
}


@pytest.fixture(scope="module")
def state(channel):
    return channel(initial=LINEAR).simulation.initial


def test_a_bare_name_spans_all_regions(state):
    assert state.probe("pressure", (0.5, 0.5)) == pytest.approx(3.5)
    assert state.probe("pressure", (0.5, -0.25)) == pytest.approx(-0.5)
    assert state.probe("velocity", (0.5, -0.25)) == pytest.approx([0, -8])
    assert Integrate(state["pressure"], state.mesh) == pytest.approx(3.5 - 1)
    assert Integrate(state["pressure"], state.mesh.Boundaries("bottom")) == pytest.approx(-2)


def test_an_output_that_is_just_a_field_is_that_field(state):
    assert isinstance(state["displacement"], GridFunction)
    assert state["displacement"] is state["porous.displacement"]
    assert state["total_pressure"] is state["porous.total_pressure"]


def test_a_stress_is_a_matrix(state):
    expected = np.array([[-3.5, 0.5], [0.5, -3.5]])
    assert state.probe("stress", (0.5, 0.4)) == pytest.approx(expected)
    assert tuple(state["stress"].dims) == (2, 2)
    assert state["stress"](state.mesh(0.5, 0.4)) == pytest.approx(expected.ravel())


def test_a_line_along_an_interface_stays_on_one_side(state):
    line = (0, 0), (1, 0), 21
    assert state.sample("velocity", *line) == pytest.approx(np.zeros((21, 2)))
    assert state.sample("pressure", *line, region="fluid") == pytest.approx(np.linspace(3, 4, 21))
    assert state.sample("pressure", *line, region="porous") == pytest.approx(np.zeros(21))


def test_samples_outside_the_region_are_nan(state):
    values = state.sample("porous.pressure", (0.3, -1), (0.3, 1.5), count=6)
    assert values == pytest.approx([-2, -1, 0, np.nan, np.nan, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda s: s["stres"], 'Did you mean "stress"'),
        (lambda s: s.probe("darcy_flux", (0.5, 0.5)), 'lies in "fluid".*lives on "porous"'),
        (lambda s: s.probe("pressure", (3, 0)), "outside the mesh"),
        (lambda s: s.probe("pressure"), "give the point"),
        (lambda s: s.probe("darcy_flux", (0, 0), region="fluid"), "not on 'fluid'"),
        (lambda s: s.sample("darcy_flux", (0, 0.6), (1, 0.6), 3), "misses"),
        (lambda s: s.sample("pressure", (0, 0), (1, 1), 1), "count"),
        (lambda s: s.force("tpo"), 'Did you mean "top"'),
        (lambda s: s.flow_rate("top", "porous"), "does not touch"),
    ],
)
def test_wrong_questions_are_explained(state, ask, message):
    with pytest.raises(ngbiot.SetupError, match=message):
        ask(state)


class Stamp:
    calls = 0

    @ngbiot.hookimpl
    def ngbiot_outputs(self, context):
        self.calls += 1
        yield ngbiot.Output("stamp", "fluid", context.t * x)


def test_kept_states_and_their_outputs_never_change(channel):
    stamp, kept = Stamp(), []
    simulation = channel(extra=lambda *_: [stamp]).simulation
    simulation.run(0.1, 0.2)
    for state in simulation.steps(0.1, 0.3):
        kept.append(
            (state, state["stamp"], state["velocity"], state.probe("velocity", (0.4, -0.3)))
        )
    for state, stamped, velocity, value in kept:
        assert stamped(state.mesh(0.5, 0.5)) == pytest.approx(state.t / 2)
        assert state.probe("stamp", (1, 1)) == pytest.approx(state.t)
        assert velocity(state.mesh(0.4, -0.3)) == pytest.approx(value)
        assert (state.probe("velocity", (0.4, -0.3)) == value).all()
    assert stamp.calls == 1
