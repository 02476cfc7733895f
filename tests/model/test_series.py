"""Tables as people save them."""

import numpy as np
import pytest

import ngbiot
from ngbiot import SetupError, clock, read_series, time_series
from ngbiot.assembly.tracking import anywhere


def values(series, times):
    found = []
    for time in times:
        with clock.at(time):
            found.append(series(anywhere()[1]))
    return np.array(found)


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "table.csv").write_bytes(text.encode(encoding))
    return read_series(tmp_path / "table.csv", **options)


TABLES = {
    "clean": "t,p\n0,1.5\n60,-1250.25\n120,3\n",
    "semicolons": "t;p\r\n0;1,5\r\n60;-1.250,25\r\n120;3\r\n",
    "title and units": "Well 7, test\n\nt,p\ns,kPa\n0,1.5\n,\n60,-1250.25\n\n120,3\n\nEnd of file",
    "mark and quotes": '\ufeff"T (s)","P [kPa]"\n"0","1,5"\n"60","\u22121 250,25"\n"120","3"',
    "spaces": "# t p\n0   1.5\n 60 -1.25025E+03\n120\t3\n",
    "newest first": "p\tt\n3\t120\n-1250.25\t60\n1.5\t0\n",
    "iso": "t,p\n2026-03-01T23:59:00Z,1.5\n2026-03-02T01:00:00+01:00,-1250.25\n2026-03-02T00:01Z,3",
    "german": "t;p\n01.03.2026 23:59;1,5\n02.03.2026 00:00;-1250,25\n02.03.2026 00:01;3",
    "american": "t,p\n3/13/26 11:59 PM,1.5\n3/14/26 12:00 AM,-1250.25\n3/14/26 12:01 AM,3",
    "words": 't,p\n"Mar 1, 2026 23:59",1.5\n2 March 2026 0:00,-1250.25\n02-Mar-2026 00:01:00,3',
    "clock": "t,p\n0:00:00,1.5\n0:01:00,-1250.25\n0:02:00,3",
}


@pytest.mark.parametrize("name", TABLES)
def test_every_spelling_gives_the_same(name, tmp_path):
    series = read(tmp_path, TABLES[name], time="t", value="p")
    assert values(series, [0, 60, 90]) == pytest.approx([1.5, -1250.25, -623.625])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t;p\n0;1.234\n1;2.500", r'Line 2 has "1.234".*decimal='),
        ("t,p\n01/02/2026,1\n02/02/2026,2", r"Line 2 .*day_first"),
        ("t,p\n0,1\n1,l.5\n2,3", r'Line 3 has "l.5"'),
        ("t,p\n0,1\nl,1.5\n2,3", r'Line 3 has "l" for its time'),
        ("t,p\n0,1\n2,1\n1,3\n3,3", r"Line 4 .*Sort"),
        ("t,p\n0,1,5\n1,2,5", r"Line 2 has more cells"),
        ("t;p\n0;1,5\n1;2.5", r"Line 2 .*one mark"),
        ("", "0 columns"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_told_with_its_line(text, message, tmp_path):
    with pytest.raises(SetupError, match=message):
        read(tmp_path, text)


def test_options_settle_what_is_open(tmp_path):
    text = "day;hour;q°;u\n01/02/2026;6:00;1.234;1\n02/02/2026;6:00;n/a;2\n03/02/2026;6:00;2.234;3"
    options = {"decimal": ",", "day_first": True, "origin": "2026-02-01", "time_unit": 1 / 3600}
    with pytest.warns(UserWarning, match="line 3"):
        series = read(tmp_path, text, "cp1252", time=[0, 1], value=["q°", -1], **options)
    assert values(series, [30])[0] == pytest.approx([1734, 2])
    with pytest.raises(SetupError, match='no column "flow"'):
        read(tmp_path, text, value="flow")


def test_a_series_may_be_stepwise_or_smooth():
    steps = time_series([1, 2, 4], [5, 6, 7], period=4, interpolation="step")
    assert values(steps, [1, 1.9, 2, 4.5, 5.1, 0.5]).tolist() == [5, 5, 6, 7, 5, 7]
    knots, times = np.arange(20) / 20, np.linspace(-1, 2, 50)
    wave = time_series(knots, np.sin(2 * np.pi * knots), period=1, interpolation="smooth")
    assert values(wave, times) == pytest.approx(np.sin(2 * np.pi * times), abs=5e-5)
    cubic = time_series(knots, knots**3, interpolation="smooth")
    assert values(cubic, times) == pytest.approx(times.clip(0, 0.95) ** 3)


def test_steps_land_on_the_jumps_of_a_stepwise_series():
    from ngbiot_physics import Darcy

    source = time_series([0, 0.13, 0.57], [1, 3, 0], interpolation="step")
    rock = Darcy("rock", permeability=1, viscosity=1, storage=1, source=source)
    state = ngbiot.Simulation(ngbiot.mesh.layers({"rock": 1}, maxh=1), [rock]).run(0.5, 1)
    assert state.mean("pressure") == pytest.approx(0.13 + 3 * 0.44)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Time (s)  Level (m)  Temp (C)\n0 1 10\n86400 2 11\n", {"time": "Time", "value": "Level"}),
        ("t (s),T,p (Pa),P\n0,20,1,7\n86400,21,2,7\n", {"time": "t", "value": "p"}),
        ("note,t,a,b\n,0,1,50\n,86400,2,60\n", {"time": "t", "value": 2}),
        ("t,v\n0,1\n# battery changed\n86400,2\n", {}),
        ("0 1,0 200,5\n86400 2,0 210,5\n", {"decimal": ","}),
        ("t,v\n01.02.2026,1\n01.03.2026,2\n", {"day_first": False}),
        ("t,v\n202601312350,1\n202602012350,2\n", {}),
        (
            "site\tt\tv\nA\t2026-01-01 00:00\t1\nA\t2026-01-02 00:00\t2\n",
            {"time": "t", "value": "v"},
        ),
        ('"#","t","v"\n1,0,1\n2,86400,2\n', {"time": "t", "value": "v"}),
        ("#\tt\tv\n0\t1\n86400\t2\n", {"time": "t", "value": "v"}),
        ("t,v\n20260131,1\n20260201,2\n", {}),
        ("t,v\n2026-02-01,1\n2026-02-03,3\n", {"origin": np.datetime64("2026-02-01")}),
    ],
)
def test_the_column_and_the_date_are_those_that_were_meant(text, options, tmp_path):
    assert values(read(tmp_path, text, **options), [0, 43200, 86400]) == pytest.approx([1, 1.5, 2])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ('"t" "v"\n"1" 0 1.5\n"2" 60 2.5\n', {"time": "t", "value": "v"}, "2 names, for rows of 3"),
        ("0 100,5 200,5\n1 110,5 210,5\n", {}, "commas or spaces"),
        ("0,980\n1,1,020\n2,990\n", {}, "Line 2 has more cells"),
        ("t,v\n26-01-13,1\n26-01-14,2\n", {}, "year first"),
    ],
)
def test_cells_that_may_have_slipped_are_refused(text, options, message, tmp_path):
    with pytest.raises(SetupError, match=message):
        read(tmp_path, text, **options)


def test_a_first_date_with_no_value_is_still_the_origin(tmp_path):
    with pytest.warns(UserWarning, match="no value"):
        series = read(tmp_path, "t,v\n2026-02-01,\n2026-02-02,2\n2026-02-03,3\n")
    assert values(series, [86400, 2 * 86400]) == pytest.approx([2, 3])


def test_days_of_a_spreadsheet_and_a_time_in_another_column_are_noticed(tmp_path):
    with pytest.warns(UserWarning, match="origin=46052"):
        read(tmp_path, days := "t,v\n46052,1\n46053,2\n")
    assert values(read(tmp_path, days, origin=46052, time_unit=86400), [43200]) == pytest.approx(
        [1.5]
    )
    with pytest.warns(UserWarning, match='not from "time"'):
        read(tmp_path, "flow,time\n3,0\n4,60\n")
