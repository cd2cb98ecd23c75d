import os

# Two test workers each with a pool of threads would only wait for one another.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

import sys
from contextlib import ExitStack

import pytest

from polars_misscens.core import THRESHOLDS


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def force():
    """Move some thresholds until the test ends."""
    with ExitStack() as stack:
        yield lambda **values: stack.enter_context(THRESHOLDS.forced(**values))
