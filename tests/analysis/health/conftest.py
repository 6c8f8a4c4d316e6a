import numpy as np
import pandas as pd
import pytest

AGE = np.array([0, 1, *range(5, 86, 5)])
WIDTH = np.append(np.diff(AGE), np.inf)


@pytest.fixture(scope="session")
def by_cause():
    """Three causes in 19 age groups: their expected deaths, or Poisson ones for some areas."""

    def frame(person_years=1e6, areas=None, *, heart=1.0, injury=1.0, seed=0):
        middle = AGE + np.minimum(WIDTH, 10) / 2
        rates = {
            "cancer": 2e-5 + 3e-5 * np.exp(0.085 * middle),
            "heart": heart * 4e-6 * np.exp(0.112 * middle),
            "injury": injury * (4e-4 + 4e-3 * (AGE == 0)),
        }
        people = np.minimum(WIDTH, 7) * np.exp(-((middle / 88) ** 7))
        groups = pd.DataFrame({"age": AGE, "width": WIDTH, "exposure": people / people.sum()})
        groups["exposure"] *= person_years
        cells = pd.concat(
            [groups.assign(cause=n, deaths=rate * groups["exposure"]) for n, rate in rates.items()],
            ignore_index=True,
        )
        if areas is None:
            return cells
        cells = pd.DataFrame({"area": range(areas)}).merge(cells, how="cross")
        return cells.assign(deaths=np.random.default_rng(seed).poisson(cells["deaths"]))

    return frame


@pytest.fixture(scope="session")
def added():
    """The deaths of all causes together."""

    def total(cells):
        keys = [name for name in cells if name not in ("cause", "deaths")]
        return cells.groupby(keys, as_index=False)["deaths"].sum()

    return total
