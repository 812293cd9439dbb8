import importlib.util
import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

HAS_SLEPC = importlib.util.find_spec("slepc4py") is not None


def require_slepc():
    """Skip without SLEPc, unless the run must cover it."""
    if not HAS_SLEPC:
        (pytest.fail if os.environ.get("PASSIVEMOR_REQUIRE_SLEPC") else pytest.skip)("slepc4py is not installed")


@pytest.fixture(scope="session")
def slepc():
    require_slepc()


@pytest.fixture(params=["scipy", "slepc"])
def engine(request):
    if request.param == "slepc":
        require_slepc()
    return request.param


@pytest.fixture(scope="session")
def data():
    """The folder of third-party benchmark circuits, which the project does not ship."""
    folder = Path(os.environ.get("PASSIVEMOR_DATA", ""))
    if not (folder / "references").is_dir():
        pytest.skip("PASSIVEMOR_DATA does not name the benchmark circuits")
    return folder
