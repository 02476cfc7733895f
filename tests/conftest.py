import os
from pathlib import Path

import pytest

# Test processes run side by side, and NGSolve's idle threads spin.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("NGS_NUM_THREADS", "1")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")


@pytest.fixture(scope="session")
def channel():
    """Builds a small coupled model."""
    from channel import Channel

    return Channel


@pytest.fixture(scope="session")
def script():
    """The start of a script for another process, which gives it `Channel`."""
    path = str(Path(__file__).with_name("channel.py"))
    return f"import runpy, sys, ngbiot\nChannel = runpy.run_path({path!r})['Channel']\n"
