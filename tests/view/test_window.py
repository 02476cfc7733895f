"""The real Netgen window, on a virtual display of the tests' own."""

import io
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("Xvfb") and not os.getenv("CI"), reason="needs Xvfb"),
]

WATCH = Path(__file__).parents[2] / "examples" / "watch.py"
NETGEN = [sys.executable, "-m", "netgen"]


class Screen:
    def __init__(self, number, folder):
        self.folder, self.environment = folder, {**os.environ, "DISPLAY": f":{number}"}

    def ask(self, *command):
        return subprocess.run(command, env=self.environment, capture_output=True, timeout=30).stdout

    def picture(self):
        """The drawing, without the colour bar and the buttons."""
        data = self.ask("import", "-silent", "-window", "root", "ppm:-")
        return np.array(Image.open(io.BytesIO(data)).convert("RGB"), dtype=int)[130:520, 70:850]

    def await_title(self, pattern, process):
        for _ in range(600):
            assert process.poll() is None
            if self.ask("xdotool", "search", "--name", pattern):
                time.sleep(0.3)
                return
            time.sleep(0.1)
        pytest.fail(f"no window is called {pattern}")

    def press(self, key):
        self.ask("xdotool", "mousemove", "400", "540", "key", key)

    @contextmanager
    def running(self, *command):
        options = {"env": self.environment, "cwd": self.folder, "text": True}
        with subprocess.Popen(command, stdin=subprocess.PIPE, **options) as process:
            try:
                yield process
            finally:
                process.kill()


@pytest.fixture
def screen(tmp_path):
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "900x700x24", "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield Screen(int(server.stdout.readline()), tmp_path)
        finally:
            server.terminate()


def redness(picture):
    """Red minus blue, on the left and on the right."""
    left, right = np.array_split(picture[..., 0] - picture[..., 2], 2, axis=1)
    return left.mean(), right.mean()


def ink(picture):
    return (picture.max(axis=2) < 30).sum()


LIVE = """
mesh = ngbiot.mesh.layers(dict.fromkeys(NAMES, 1), width=2, depth=DEPTH, top=1, maxh=0.7)
model = Channel(mesh, names=NAMES)
view = model.simulation.draw()
import netgen.gui
tcl = netgen.gui.win.tk.eval
assert tcl("winfo exists .bubar.visualize") == "1"
tcl("visual_dialog; update; destroy .visoptions_dlg")
for state in model.simulation.steps(times=[0.8, 2.4]):
    highest = max(state[model.fluid.pressure].vec, key=abs)
    limit = float(tcl("set visoptions.mmaxval" if highest > 0 else "set visoptions.mminval"))
    assert abs(limit / highest - 1) < 0.01
    input()
tcl(".ngmenu.file invoke Quit")
view.wait()
assert model.simulation.run(1, 2).t == 2
"""


@pytest.mark.parametrize("depth", [None, 1.0])
def test_the_picture_follows_the_solution_and_closing_it_ends_no_run(screen, script, depth):
    names = ('eau "[exit 7]" $é {', "=lit; exit 8")
    with screen.running(
        sys.executable, "-c", f"{script}NAMES, DEPTH = {names}, {depth}{LIVE}"
    ) as run:
        pictures = []
        for moment in ("0.8", "2.4"):
            screen.await_title(f"t = {moment}", run)
            pictures.append(screen.picture())
            print(file=run.stdin, flush=True)
        assert run.wait(60) == 0
    # In the fluid (the upper half), the left inlet has first the highest pressure, then the lowest.
    assert np.subtract(*redness(pictures[0][:190])) > 10
    assert np.subtract(*redness(pictures[1][:190])) < -10
    assert min(map(ink, pictures)) > 1500  # arrows


@pytest.mark.parametrize("launcher", [NETGEN, [sys.executable]], ids=["netgen", "python"])
def test_the_example_runs_under_both_launchers_and_keeps_its_window(screen, launcher):
    with screen.running(*launcher, str(WATCH)) as run:
        screen.await_title("t = 1,", run)
        picture = screen.picture()
        assert run.poll() is None
        screen.press("q")
        assert run.wait(30) == 0
    left, right = redness(picture)
    assert left > 50 and right < -50 and ink(picture) > 1500


def test_a_stored_run_plays(screen, channel, tmp_path):
    channel().simulation.run(times=[0.8, 2.4], output=tmp_path / "a [run]")
    command = Path(sys.executable).with_name("ngbiot"), "view", "a [run]", "--fps", "0.6"
    with screen.running(*command) as run:
        screen.await_title("t = 0.8", run)
        screen.await_title("t = 2.4", run)
        screen.press("space")
        time.sleep(2)
        # On a busy machine the pause may catch any state. It must outlast two frames.
        title = ("xdotool", "search", "--name", "t = ", "getwindowname")
        paused, picture = screen.ask(*title), screen.picture()
        time.sleep(3.5)
        assert b"t = " in paused and screen.ask(*title) == paused
        screen.press("space")
        assert any(abs(screen.picture() - picture).mean() > 5 for _ in range(200))
        screen.press("q")
        assert run.wait(30) == 0
