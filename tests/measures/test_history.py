import csv
import logging
import re
import subprocess
import sys

import numpy as np
import pytest

import ngbiot
from ngbiot.view import progress


def test_a_history_has_a_row_for_each_step(channel):
    history = ngbiot.History(
        {
            "stress": lambda state: state.probe("stress", (0.5, 0.5)),
            "push": lambda state: state.force("fluid_left")[0],
        }
    )
    simulation = channel().simulation
    simulation.run(0.1, 0.5, history=history)
    states = list(simulation.steps(0.25, 0.75, history=history))
    assert history.t == pytest.approx([0.25, 0.5, 0.75])
    assert history["push"] == pytest.approx(-np.sin(2 * history.t))
    assert (history["stress"][1] == states[1].probe("stress", (0.5, 0.5))).all()


def test_names_stay_text_in_csv_and_numbers_stay_exact(channel, tmp_path):
    names = ['=cmd("x")', 'débit, "sortie"\n<1>', "-p"]
    history = ngbiot.History({**dict.fromkeys(names, lambda s: s.t / 3), "v": lambda s: (1, 2)})
    channel().simulation.run(0.1, 0.2, history=history, output=tmp_path)
    history.to_csv(tmp_path / "own" / "é <1>.csv")
    assert (tmp_path / "own" / "é <1>.csv").read_bytes() == (tmp_path / "history.csv").read_bytes()
    with (tmp_path / "history.csv").open(encoding="utf-8", newline="") as file:
        header, first, _ = csv.reader(file)
    assert header == ["t", "'" + names[0], names[1], "'-p", "v x", "v y"]
    assert list(map(float, first)) == [0.1, *[0.1 / 3] * 3, 1, 2]
    loaded = ngbiot.load(tmp_path).history
    assert list(loaded) == [*names, "v"]
    assert (loaded[names[1]] == history[names[1]]).all()


@pytest.mark.parametrize(
    ("quantities", "message"),
    [
        ({"a": 1.0}, "dict of functions"),
        ({"t": len}, "is the time"),
        ({"a": lambda state: None}, "real numbers"),
        ({"a": lambda state: np.ones(round(10 * state.t))}, "same shape"),
    ],
)
def test_wrong_histories_are_explained(channel, quantities, message):
    with pytest.raises(ngbiot.SetupError, match=message):
        channel().simulation.run(0.1, 0.2, history=ngbiot.History(quantities))


def test_a_run_is_quiet_in_logs_and_speaks_through_logging(channel, capfd, caplog, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    with caplog.at_level(logging.INFO, logger="ngbiot"):
        channel().simulation.run(0.1, 0.3)
    assert capfd.readouterr() == ("", "")
    assert "Reached t = 0.3" in caplog.text


def test_a_terminal_shows_the_time_left_and_lets_the_script_print(channel, capsys, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(progress, "monotonic", lambda: now[0])
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    for _ in channel().simulation.steps(0.25, 1):
        now[0] += 60
        print("mine", file=sys.stderr)
    text = capsys.readouterr().err
    assert "50% t = 0.5 of 1, 0:02:00 left" in text
    assert len(re.findall("\r +\rmine\n", text)) == 3
    assert text.endswith("100% t = 1 of 1, 4 steps in 0:04:00\n")


def test_printing_a_simulation_lists_what_is_left_free(channel):
    text = str(channel().simulation)
    for part in [
        "143 unknowns, scheme bdf2, solver auto",
        "fluid: 8 cells",
        "fluid.velocity: VectorH1 of order 2, 50 unknowns",
        'NormalFlux("fluid", "porous"): the normal law on',
    ]:
        assert part in text
    free = text.split("no condition")[1].splitlines()[1:]
    assert [(line.split(":")[0].strip(), set(re.findall('"(.*?)"', line))) for line in free] == [
        ("fluid.velocity", {"fluid_left", "fluid_right"}),
        ("porous.displacement", {"porous_left", "porous_right"}),
        ("porous.pressure", {"porous_left"}),
    ]
    assert '"fluid_left" (but for normal)' in free[0]


def test_a_plain_run_imports_no_viewer_or_plotter(script):
    code = script + (
        "Channel().simulation.run(0.1, 0.2)\n"
        "print(list({'netgen.gui', 'tkinter', 'matplotlib', 'ngbiot.view'} & set(sys.modules)))"
    )
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=60
    )
    assert result.stdout.strip() == "[]", result.stderr
