import pandas as pd
import pytest

import jaxmort as jm


@pytest.fixture(scope="session")
def data():
    return jm.simulate(regions=3, years=4, person_years=2e4).query("30 <= age <= 95")


@pytest.fixture(scope="session")
def small():
    """Eight regions over eight years, with some 35 deaths a schedule."""
    return jm.simulate(regions=8, years=8, person_years=3e3).query("30 <= age <= 95")


@pytest.fixture(scope="session")
def assert_same():
    def check(table, expected):
        frames = (t.drop(columns="iterations").reset_index(drop=True) for t in (table, expected))
        pd.testing.assert_frame_equal(*frames, rtol=1e-5, atol=1e-12)

    return check
