"""The scripts of the gallery, each run once."""

import importlib
import math
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.slow


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(name):
        module = importlib.import_module(name)
        results = module.main()
        assert list(Path("results", name).glob("*.png"))
        return module, results

    return run


def test_the_arterial_pulse_has_the_published_peaks(example):
    _, peaks = example("artery")
    assert peaks == pytest.approx({"pressure": 2750.6, "displacement": 6.403e-3}, rel=0.03)


def test_the_fracture_leaks_as_the_permeability_across_it_allows(example):
    case, (pressures, state) = example("fracture")
    # At first the leak is one-dimensional, but for the tip, which lets a little more out.
    flux = case.SPEED * case.APERTURE / (2 * case.LENGTH)
    mobility = case.PERMEABILITY[1] / case.VISCOSITY
    early = 2 * flux * math.sqrt(5 / (math.pi * mobility * case.STORAGE))
    assert 0.8 * early < pressures[5] < early
    assert abs(state.balance().residual) < 1e-7
    assert state.flow_rate("interface", "fluid") == pytest.approx(1, rel=1e-7)
    assert state.flow_rate("top") == pytest.approx(state.flow_rate("bottom"), rel=1e-3)


def test_the_brain_passes_on_what_the_blood_brings(example):
    _, flows = example("brain")
    cord = math.pi * 0.017**2 * (0.145 - 0.069)
    tissue = 4 / 3 * math.pi * (0.07**3 - 0.02**3) + cord - math.pi * 0.004**2 * 0.05
    inflow = 1e6 * tissue * 0.01 * np.sin(2 * np.pi * flows["t"])
    assert flows["spinal canal"] == pytest.approx(inflow, abs=0.005 * inflow.max())
    assert abs(flows["imbalance"]).max() < 1e-8 * inflow.max()
    peak = abs(flows["aqueduct"]).max()
    assert flows["aqueduct"] == pytest.approx(-flows["ventricle wall"], abs=0.02 * peak)
    # In a tissue that swells freely, the ventricle would widen at the rate of the source.
    assert 0.3 < peak / (1e6 * 0.01 * 4 / 3 * math.pi * 0.02**3) < 1


def test_each_tangential_law_gives_its_own_closed_form(example):
    case, (heights, profiles) = example("tangential_laws")
    height, drive = case.HEIGHT, case.GRADIENT / (2 * case.VISCOSITY)
    length, seepage = case.PERMEABILITY**0.5 / case.GAMMA, 2 * drive * case.PERMEABILITY
    slips = {
        "no slip": 0,
        "Beavers-Joseph-Saffman": drive * height * length / (1 + length / height),
        "Beavers-Joseph": (drive * height * length + seepage) / (1 + length / height),
        "free slip": drive * height**2,
    }
    for name, slip in slips.items():
        exact = (1 - heights / height) * (drive * height * heights + slip)
        assert profiles[name] == pytest.approx(exact, abs=1e-7 * exact.max())
