import pytest

import paper

QUICK = [row for row in paper.TABLE if row["segments_per_side"] == "4"]


def name(row):
    return f"{row['study']}-{row['segments_per_side']}-{row['dt']}"


@pytest.mark.parametrize("row", QUICK, ids=name)
def test_the_coarsest_row_of_each_spatial_study(row):
    assert paper.agrees(row, paper.solve(row))


def test_the_first_temporal_row_on_a_coarser_mesh():
    row = {**paper.TABLE[0], "segments_per_side": "48"}
    errors = paper.solve(row)
    assert errors == pytest.approx({norm: float(row[norm]) for norm in errors}, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("study", paper.STUDIES)
def test_every_row(study, capsys):
    assert paper.report(study), capsys.readouterr().out
