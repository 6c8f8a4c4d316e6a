import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def adults():
    """One Makeham schedule with Poisson deaths, on the usual adult ages."""
    age = np.arange(30, 96)
    exposure = np.round(40_000 * np.exp(-(((age - 30) / 45) ** 3)))
    rate = 8e-4 + 2e-5 * np.exp(0.1 * (age + 0.5))
    deaths = np.random.default_rng(3).poisson(exposure * rate).astype(float)
    return pd.DataFrame({"age": age, "deaths": deaths, "exposure": exposure})


@pytest.fixture(scope="session")
def stack():
    """Join schedules into one frame, with their names as the key `name`."""
    return lambda **frames: pd.concat(
        [frame.assign(name=name) for name, frame in frames.items()], ignore_index=True
    )
