import numpy as np
import pandas as pd
import pytest

import jaxmort as jm


@pytest.fixture(scope="session")
def populations():
    """Simulated nations, towns, and nations known only at every third age."""
    nations = jm.simulate(regions=2, years=2, person_years=5e6, seed=1)
    towns = jm.simulate(regions=2, years=2, person_years=5e4, seed=2)
    sparse = nations.assign(deaths=nations["deaths"].where(nations["age"] % 3 == 0))
    frame = pd.concat({"nation": nations, "town": towns, "sparse": sparse}, names=["kind", None])
    frame = frame.reset_index("kind")
    frame["case"] = frame.groupby(["kind", "region", "sex", "year"]).ngroup()
    return frame[["kind", "case", "age", "deaths", "exposure"]]


@pytest.fixture(scope="session")
def exact():
    """A frame whose deaths are exactly those that some rates expect."""

    def frame(ages, rate):
        exposure = 1e5 * np.exp(-np.asarray(ages) / 30)
        columns = {"age": ages, "deaths": exposure * rate, "exposure": exposure}
        return pd.DataFrame({"kind": "exact", "case": 0, **columns})

    return frame
