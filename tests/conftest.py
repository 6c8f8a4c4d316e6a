import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of real data beside the checkout. CI must have it; elsewhere it is optional."""
    if not SHARED.is_dir():
        if os.environ.get("CI"):
            pytest.fail("CI needs the real data in ../shared")
        pytest.skip("needs the real data in ../shared")
    return SHARED
