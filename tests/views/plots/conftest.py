import numpy as np
import pandas as pd
import pytest

import jaxmort as jm

AGES = np.arange(30, 96)


def makeham(age, a=2e-5, b=0.1, c=5e-4):
    return a * np.exp(b * (age + 0.5)) + c


@pytest.fixture(scope="session")
def exact():
    """Deaths exactly as Makeham's law expects them, with a = 2e-5, b = 0.1 and c = 5e-4."""
    return pd.DataFrame({"age": AGES, "deaths": 1e4 * makeham(AGES), "exposure": 1e4})


@pytest.fixture(scope="session")
def data():
    return jm.simulate(regions=8, years=25, person_years=3e5)


@pytest.fixture(scope="session")
def fits(data):
    return jm.fit(data, "makeham")


@pytest.fixture(scope="session")
def one():
    return {"region": "simulated 1", "sex": "male", "year": 2020}


@pytest.fixture(scope="session")
def drawn():
    """What a panel's legend calls each line, with the points of the first line in that style."""

    def style(line):
        return line.get_color(), line.get_linestyle(), line.get_marker()

    def lines(ax):
        legend, found = ax.get_legend(), {}
        for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=True):
            if hasattr(handle, "get_marker"):
                line = next(line for line in ax.lines if style(line) == style(handle))
                found[text.get_text()] = np.asarray(line.get_xydata()).T
        return found

    return lines
