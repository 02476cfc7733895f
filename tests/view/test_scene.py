import os
import subprocess
import sys

import numpy as np
import pytest
from ngsolve import x, y

import ngbiot
from ngbiot.view.scene import Scene


@pytest.mark.parametrize("depth", [None, 1.0])
def test_the_drawn_mesh_moves_with_the_solid_and_the_users_stays(channel, depth):
    mesh = ngbiot.mesh.layers({"fluid": 1, "porous": 1}, top=1, depth=depth, maxh=0.5)
    initial = {
        "porous.displacement": (0, 3e-4 * (y + 1), 0)[: mesh.dim],
        "fluid.velocity": (1, 0, 0)[: mesh.dim],
        "fluid.pressure": 3 + x,
    }
    state, rest = (
        channel(mesh, initial=initial).simulation.initial,
        mesh.ngmesh.Coordinates().copy(),
    )
    scene = Scene(state, None)
    frame = scene.frame(state)
    scene.apply(frame)
    assert frame.caption == "t = 0, displacement × 200"
    assert frame.ranges["pressure"][1] == pytest.approx([0, 4], abs=1e-2)
    moved = scene.mesh.ngmesh.Coordinates()
    assert moved[: mesh.nv, 1] - rest[:, 1] == pytest.approx(0.06 * (1 - abs(rest[:, 1])), abs=1e-6)
    assert (mesh.ngmesh.Coordinates() == rest).all()
    lines = moved[mesh.nv :][scene.guides.segments]
    count = 3 * len(scene.guides.anchors)
    assert lines[count:, :, 1] == pytest.approx(0.06)  # the interface
    shafts = lines[:count:3, 1] - lines[:count:3, 0]
    in_fluid, in_solid = lines[:count:3, 0, 1] > 0.061, lines[:count:3, 0, 1] < 0.059
    assert (shafts[in_fluid, 0] > 0.01).all()
    assert np.allclose(shafts[in_solid], 0) and np.allclose(shafts[:, 1:], 0)


def test_a_cut_in_3d_finds_an_inclusion_beside_the_middle():
    from ngbiot.mesh.topology import Topology
    from ngbiot.view.guides import Guides

    mesh = ngbiot.mesh.channel(
        length=2, height=1, depth=1, inclusions=[(0.3, 0.2, 0.8, 0.1)], maxh=1
    )
    guides = Guides(Topology(mesh), mesh.ngmesh.Coordinates())
    assert (guides.axis, guides.centre[2]) == (2, pytest.approx(0.8, abs=0.02))


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_without_a_display_drawing_says_so(channel, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    simulation = channel().simulation
    with pytest.raises(ngbiot.SetupError, match=r"no display.*output="):
        simulation.draw()
    with pytest.raises(ngbiot.SetupError, match="no field"):
        simulation.draw("presure")
    assert simulation.run(1, 1).t == 1


NOTEBOOK = """
from IPython.core.interactiveshell import InteractiveShell
InteractiveShell.instance().kernel = None
import runpy, sys
model = runpy.run_path(sys.argv[1])["Channel"]()
widget = model.simulation.draw()._display._drawing.widget
for state in model.simulation.steps(times=[0.8, 2.4], progress=True):
    inlet = state.probe("pressure", (0.01, 0.45))  # near an extreme, but inside a cell
    assert widget.value["funcmin"] < inlet < widget.value["funcmax"]
    assert (widget.value["funcmin"] + widget.value["funcmax"]) * inlet > 0
assert "netgen.gui" not in sys.modules
"""


@pytest.mark.slow
def test_a_notebook_gets_a_widget_that_follows_the_run():
    pytest.importorskip("anywidget")
    command = [sys.executable, "-c", NOTEBOOK, os.path.dirname(__file__) + "/../channel.py"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 0, result.stderr
    assert "pressure, t = 2.4" in result.stdout
    assert "100% t = 2.4 of 2.4" in result.stdout
