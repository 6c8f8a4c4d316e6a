import math

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def by_months():
    """The value of an annuity of 1, as a plain sum over its payments.

    A life is its exact age and a function from a whole age to that year's probability of death.
    """

    def alive(life, time):
        age, q = life

        def survivors(to):
            whole = math.floor(to + 1e-9)
            return math.prod(1 - q(x) for x in range(math.floor(age), whole)) * (
                1 - (to - whole) * q(whole)
            )

        return survivors(age + time) / survivors(age)

    def value(
        member,
        interest,
        *,
        payments=12,
        late=0,
        deferred=0,
        term=75,
        growth=0,
        guarantee=0,
        reversion=0,
        spouse=None,
    ):
        discount = interest if callable(interest) else lambda time: (1 + interest) ** -time
        total = 0
        for number in range(round(term * payments)):
            time, own = deferred + (number + late) / payments, None
            if number < round(guarantee * payments):
                own = alive(member, deferred)
            own = alive(member, time) if own is None else own
            widowed = reversion * (1 - own) * alive(spouse, time) if reversion else 0
            rise = (1 + growth) ** (number // payments)
            total += (own + widowed) * rise * discount(time) / payments
        return total

    return value


@pytest.fixture(scope="session")
def table():
    """Gompertz's probabilities for each sex, which end in certain death at 115."""
    frame = pd.MultiIndex.from_product([["female", "male"], range(40, 116)], names=["sex", "age"])
    frame = frame.to_frame(index=False)
    hazard = 1.5e-5 * np.exp(0.1 * frame["age"] + 0.4 * (frame["sex"] == "male"))
    return frame.assign(probability=np.where(frame["age"] < 115, -np.expm1(-hazard), 1.0))


@pytest.fixture(scope="session")
def members():
    random, count = np.random.default_rng(1), 40
    sex = random.choice(["female", "male"], count)
    age = random.uniform(62, 92, count).round(2)
    return pd.DataFrame(
        {
            "member": 100 + np.arange(count),
            "sex": sex,
            "age": age,
            "pension": random.lognormal(9, 0.6, count).round(),
            "spouse_sex": np.where(sex == "male", "female", "male"),
            "spouse_age": (age + random.uniform(-2, 3, count)).round(2),
        }
    )


@pytest.fixture(scope="session")
def experience():
    """Poisson deaths by sex and pension, about a Gompertz law that falls with the pension."""

    def cells(seed=0, pensions=(3000.0, 8000.0, 20000.0), exposure=400.0):
        levels = [["female", "male"], pensions, range(60, 96)]
        data = pd.MultiIndex.from_product(levels, names=["sex", "pension", "age"]).to_frame(False)
        logs = -9 + 0.1 * (data["age"] + 0.5) + 0.4 * (data["sex"] == "male")
        rate = np.exp(logs - 0.2 * np.log(data["pension"]))
        exposed = exposure * np.exp(-5 * rate)
        deaths = np.random.default_rng(seed).poisson(exposed * rate)
        return data.assign(deaths=deaths.astype(float), exposure=exposed)

    return cells


@pytest.fixture(scope="session")
def nation():
    """Two sexes whose rates wander together, and fall by about 2% a year."""
    levels = [["female", "male"], range(1990, 2020), range(55, 101)]
    data = pd.MultiIndex.from_product(levels, names=["sex", "year", "age"]).to_frame(index=False)
    random = np.random.default_rng(3)
    wander = np.cumsum(random.normal(-0.02, 0.015, 30))[data["year"] - 1990]
    rate = np.exp(-10.6 + 0.1 * (data["age"] + 0.5) + 0.4 * (data["sex"] == "male") + wander)
    return data.assign(deaths=random.poisson(1e5 * rate).astype(float), exposure=1e5)
