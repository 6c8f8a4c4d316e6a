import os
from unittest import mock

import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.fitting.cluster import runners


@pytest.fixture(scope="session")
def data():
    """1,600 schedules: four parts for a worker."""
    frame = jm.simulate(regions=20, years=40)
    return frame[frame["age"].between(30, 95)].reset_index(drop=True)


@pytest.fixture(scope="session")
def few(data):
    return data[(data["region"] <= "simulated 03") & (data["year"] > 2010)].reset_index(drop=True)


@pytest.fixture(scope="session")
def expected(data):
    return jm.fit(data, "gompertz")


@pytest.fixture(scope="session")
def assert_same():
    def check(table, reference):
        pd.testing.assert_frame_equal(table, reference, check_exact=False, rtol=1e-9, atol=0)

    return check


@pytest.fixture
def fitted(monkeypatch):
    """Makes this process's parts 512 schedules long, and lists the size of each that is fitted."""
    sizes, estimates = [], runners._estimates

    def counted(part, *others):
        sizes.append(len(part))
        return estimates(part, *others)

    monkeypatch.setattr(runners, "_estimates", counted)
    monkeypatch.setattr(runners.InProcess, "part_size", lambda self: 512)
    return sizes


@pytest.fixture(scope="module")
def own_environment():
    """Starting Dask workers changes the environment of the process that does it."""
    with mock.patch.dict(os.environ):
        yield
