import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    """The folder of public feeders, benchmarks and the referee, which are not part of the project."""
    folder = os.environ.get("TIEPOINT_SHARED")
    if not folder:
        pytest.skip("TIEPOINT_SHARED is not set")
    return Path(folder).resolve()
