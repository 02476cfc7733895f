"""Every Python block of the manual and every example runs, and every link leads somewhere."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These have tests of their own, which check their figures.
ELSEWHERE = {
    "artery",
    "brain",
    "bump",
    "fracture",
    "manufactured",
    "paper",
    "tangential_laws",
    "watch",
}
EXAMPLES = [path for path in sorted((ROOT / "examples").glob("*.py")) if path.stem not in ELSEWHERE]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def run(folder, *arguments):
    result = subprocess.run(
        [sys.executable, *arguments], cwd=folder, capture_output=True, text=True, timeout=600
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_the_snippets_run(page, tmp_path):
    for folder in ("examples", "tests/data"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    (tmp_path / "page.py").write_text("\n".join(blocks(page)), encoding="utf-8")
    run(tmp_path, "page.py")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
@pytest.mark.parametrize("script", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_leaves_a_picture(script, tmp_path):
    run(tmp_path, script, *([tmp_path] if script.stem == "mesh_gallery" else []))
    assert list(tmp_path.rglob("*.png"))


@pytest.mark.slow
def test_the_paper_script_prints_both_sets_of_errors(tmp_path):
    printed = run(tmp_path, ROOT / "examples/paper.py", "--rows", "2", "spatial")
    assert re.search(r"8 segments .*\n +published +5.233e-05 +3.04 ", printed)


@pytest.mark.slow
def test_the_bump_is_the_same_on_a_gmsh_file(tmp_path):
    histories = []
    for mesh in ([], [ROOT / "examples/bump.msh"]):
        assert "mm/s" in run(tmp_path, ROOT / "examples/bump.py", *mesh)
        histories.append(
            np.loadtxt(tmp_path / "results/bump/history.csv", delimiter=",", skiprows=1)
        )
    assert (
        abs(histories[0] - histories[1]).max(axis=0) < 5e-3 * abs(histories[0]).max(axis=0)
    ).all()
    # The flow lies between Poiseuille's for the gap over the bump and for the whole height.
    poiseuille = 0.5 / 4e-3 / 12e-3 * np.array([0.4e-3, 1e-3]) ** 3
    assert poiseuille[0] < histories[0][:, 1].max() < poiseuille[1]
