import errno
import gc
import itertools
import os
import random
import signal
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from ngsolve import IfPos, sqrt

import ngbiot
from ngbiot_physics import Inflow

POINT = (0.3, -0.4)


def flows():
    return ngbiot.History({"out": lambda state: state.flow_rate("bottom")})


def assert_same_runs(folder, reference):
    run, expected = ngbiot.load(folder), ngbiot.load(reference)
    assert run.times == pytest.approx(expected.times, rel=1e-12)
    for state, other in zip(run, expected, strict=True):
        for field in state.fields:
            own, wanted = (each[field].vec.FV().NumPy() for each in (state, other))
            assert abs(own - wanted).max() <= 1e-8 * abs(wanted).max()
    assert run.history.t == pytest.approx(expected.history.t, rel=1e-12)
    assert run.history["out"] == pytest.approx(expected.history["out"], rel=1e-8)
    entries = list(ElementTree.parse(folder / "series.pvd").iter("DataSet"))
    assert [float(each.get("timestep")) for each in entries] == list(np.repeat(run.times, 2))
    assert {folder / each.get("file") for each in entries} == set(folder.glob("paraview/*"))


@pytest.mark.parametrize(
    "options",
    [
        {"dt": 0.1},
        {"dt": 0.07, "output_every": 4},
        {"dt": 0.1, "output_times": [0.25, 0.8]},
        {"tolerance": 1e-2, "output_every": 6},
    ],
    ids=str,
)
def test_an_interrupted_run_resumes_to_the_uninterrupted_one(channel, tmp_path, options):
    def steps(folder, **more):
        def extra(fluid, bed):
            return [Inflow(bed, "porous_left", IfPos(ngbiot.t - 0.33, 1, 0))]

        simulation = channel(extra=extra).simulation
        return simulation.steps(
            until=1, output=tmp_path / folder, history=flows(), **options, **more
        )

    whole = [state.t for state in steps("whole")]
    for number, stop in enumerate((0.01, 0.3, 0.65)):
        with pytest.raises(KeyboardInterrupt):
            for state in steps("parts", resume=number > 0):
                if state.t > stop:
                    raise KeyboardInterrupt
    last = ngbiot.load(tmp_path / "parts")[-1].t
    rest = [state.t for state in steps("parts", resume=True)]
    assert rest == pytest.approx([t for t in whole if t > last])
    assert_same_runs(tmp_path / "parts", tmp_path / "whole")


@pytest.fixture(scope="module")
def whole(channel, tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    channel().simulation.run(0.1, 0.3, output=folder, history=flows())
    return folder


def test_a_finished_run_can_be_repeated_and_extended(channel, whole, tmp_path):
    simulation, history = channel().simulation, flows()
    first = simulation.run(0.1, 0.2, output=tmp_path, history=flows())
    again = simulation.run(0.1, 0.2, output=tmp_path, history=history, resume=True)
    assert (again.t, again.flow_rate("bottom")) == (0.2, pytest.approx(first.flow_rate("bottom")))
    assert list(history.t) == [0.1, 0.2]
    simulation.run(0.1, 0.3, output=tmp_path, history=history, resume=True)
    assert_same_runs(tmp_path, whole)


def test_only_the_same_model_resumes(channel, whole, tmp_path):
    def resume(model, until=1, output=whole, history=True):
        model.simulation.steps(
            0.1, until, output=output, resume=True, history=flows() if history else None
        )

    stretched = ngbiot.mesh.layers({"fluid": 1, "porous": 0.999}, top=1, maxh=0.5, structured=True)
    for model, options, message in [
        (channel(), {"output": tmp_path}, "no stored run"),
        (channel(stretched), {}, "another mesh"),
        (channel(order=3), {}, "other fields.*order 3"),
        (channel(), {"history": False}, 'history has "out"'),
        (channel(), {"until": 0.2}, "already reached"),
    ]:
        with pytest.raises(ngbiot.SetupError, match=message):
            resume(model, **options)


def test_a_failed_solve_leaves_the_states_before_it(channel, tmp_path):
    model = channel(extra=lambda fluid, bed: [Inflow(bed, "porous_left", sqrt(0.25 - ngbiot.t))])
    with pytest.raises(ngbiot.SolveError):
        model.simulation.run(0.1, 1, output=tmp_path)
    assert list(ngbiot.load(tmp_path).times) == [0, 0.1, 0.2]
    assert channel().simulation.run(0.1, 0.4, output=tmp_path, resume=True).t == 0.4


def test_a_disk_that_fills_at_any_file_loses_nothing(channel, whole, tmp_path, monkeypatch):
    simulation, replace = channel().simulation, Path.replace
    for room in range(18):
        left, folder, seen = itertools.count(room, -1), tmp_path / str(room), []

        def filling(path, target, left=left):
            if next(left) <= 0:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return replace(path, target)

        with monkeypatch.context() as patch, pytest.raises(ngbiot.NgbiotError, match="No space"):
            patch.setattr(Path, "replace", filling)
            seen.extend(
                state.t for state in simulation.steps(0.1, 0.3, output=folder, history=flows())
            )
        assert not seen or set(seen) <= set(ngbiot.load(folder).times)
        simulation.run(0.1, 0.3, output=folder, history=flows(), resume=room > 0)
        assert_same_runs(folder, whole)


def test_memory_does_not_grow_with_the_steps(channel, tmp_path):
    arrays, used = [tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)], []
    for number, _ in enumerate(channel().simulation.steps(0.01, 0.4, output=tmp_path)):
        if number == 5:
            tracemalloc.start()
        if number in (9, 39):
            traces = tracemalloc.take_snapshot().filter_traces(arrays).traces
            size = sum(each.size for each in traces)
            del traces
            gc.collect()
            used.append((size, len(gc.get_objects())))
    tracemalloc.stop()
    more_bytes, more_objects = np.subtract(used[1], used[0])
    assert more_bytes < 1000  # less than one state
    assert more_objects < 30  # less than one for each step


RUN = """
import os
history = ngbiot.History({"out": lambda state: state.flow_rate("bottom")})
resume = os.path.exists(sys.argv[1] + "/ngbiot.json")
steps = Channel().simulation.steps(0.01, 100, output=sys.argv[1], history=history, resume=resume)
for state in steps:
    print(state.t, flush=True)
"""


@pytest.mark.slow
def test_fifty_kills_at_random_times_lose_no_state(channel, script, tmp_path):
    folder, chance = tmp_path / "killed", random.Random(0)
    for _ in range(50):
        command = [sys.executable, "-c", script + RUN, str(folder)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                first = process.stdout.readline()
                with pytest.raises(ngbiot.SetupError, match="Another run"):
                    channel().simulation.steps(1, 1, output=folder, resume=True)
                time.sleep(chance.uniform(0, 0.03))
            finally:
                process.kill()
            done = [float(line) for line in [first, *process.stdout] if line.endswith("\n")]
        assert process.returncode == -signal.SIGKILL
        run = ngbiot.load(folder)
        assert done and set(done) <= set(run.times)
        assert np.isfinite(run[-1].probe("velocity", POINT)).all()
        for entry in ElementTree.parse(folder / "series.pvd").iter("DataSet"):
            assert (folder / entry.get("file")).read_bytes().endswith(b"</VTKFile>\n")
    until = run[-1].t + 0.02
    channel().simulation.run(0.01, until, output=folder, history=flows(), resume=True)
    channel().simulation.run(0.01, until, output=tmp_path / "whole", history=flows())
    assert_same_runs(folder, tmp_path / "whole")


def test_the_state_at_which_a_loop_is_left_is_stored(channel, tmp_path):
    for state in channel().simulation.steps(0.1, 1, output=tmp_path, output_every=50):
        if state.t > 0.25:
            break
    assert ngbiot.load(tmp_path).times == pytest.approx([0, 0.3])
