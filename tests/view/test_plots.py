import numpy as np
import pytest
from ngsolve import x, y

import ngbiot


@pytest.fixture(scope="module")
def state(channel):
    initial = {"fluid.velocity": (3 * y, 4 * y), "fluid.pressure": 3 + x, "porous.pressure": y}
    return channel(initial=initial).simulation.initial


@pytest.mark.parametrize(
    ("field", "component", "label", "limits"),
    [
        (None, None, "pressure", (-1, 4)),
        ("fluid.pressure", None, "fluid.pressure", (3, 4)),
        ("fluid.velocity", None, "fluid.velocity (magnitude)", (0, 5)),
        ("velocity", "y", "velocity y", (-4, 4)),
        ("stress", "xy", "stress xy", (0, 1.5)),
    ],
)
def test_a_field_has_labels_and_its_own_range(state, field, component, label, limits):
    axes, bar = ngbiot.plot(state, field, component=component).axes
    assert (axes.get_xlabel(), axes.get_ylabel(), bar.get_ylabel()) == ("x", "y", label)
    assert bar.get_ylim() == pytest.approx(limits, abs=1e-9)


def test_a_history_has_a_panel_for_each_quantity(channel, tmp_path):
    name = "_cost in $ or $^{"
    history = ngbiot.History({name: lambda s: 2 * s.t, "force": lambda s: s.force("top")})
    channel().simulation.run(0.5, 1, history=history)
    first, second = ngbiot.plot(history, path=tmp_path / "new" / "a.png").axes
    assert (tmp_path / "new" / "a.png").read_bytes().startswith(b"\x89PNG")
    assert (first.get_ylabel(), second.get_xlabel()) == (name, "time")
    assert first.lines[0].get_xydata() == pytest.approx(np.array([[0.5, 1], [1, 2]]))
    assert [text.get_text() for text in second.get_legend().get_texts()] == ["x", "y"]
    assert len(ngbiot.plot(history, "force").axes) == 1


def test_a_convergence_plot_names_the_orders():
    sizes = np.array([0.4, 0.2, 0.1])
    (axes,) = ngbiot.plot(sizes, {"u": sizes**3, "p": 5 * sizes}, xlabel="h").axes
    labels = [text.get_text() for text in axes.get_legend().get_texts()]
    assert labels == ["u (order 3.00)", "p (order 1.00)"]
    assert (axes.get_xlabel(), axes.get_yscale()) == ("h", "log")


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda s: ngbiot.plot(s, "velocity", component="z"), 'It has "x", "y"'),
        (lambda s: ngbiot.plot(s, path="picture.xyz"), "must end in"),
        (lambda s: ngbiot.plot([1, 2], {"u": [1, 0]}), "positive"),
        (lambda s: ngbiot.plot([1, 2], {"u": [1, 2, 3]}), "3 errors for 2 sizes"),
        (lambda s: ngbiot.plot(ngbiot.History({"a": len})), "empty"),
        (lambda s: ngbiot.plot("pressure"), "takes a state"),
    ],
)
def test_wrong_plots_are_explained(state, ask, message):
    with pytest.raises(ngbiot.SetupError, match=message):
        ask(state)
