"""`jaxmort.king_hardy`: Makeham's law through the sums of three blocks of ages."""

import numpy as np
import pandas as pd

from jaxmort.analysis.graduation.yearly import yearly_rates
from jaxmort.errors import InputError
from jaxmort.fitting.intake import checked_schedules
from jaxmort.fitting.results import keyed
from jaxmort.fitting.settings import age_range
from jaxmort.io.keys import Keys
from jaxmort.schedules.packing import Schedules
from jaxmort.schedules.trouble import warn_of_schedules

USUAL_AGES = (60, 83)
_OUTCOMES = (
    ("ok", ""),
    ("invalid", "a cell is negative, infinite or has more deaths than lives"),
    ("no_data", "a rate is missing within the ages"),
    (
        "no_data",
        "no Makeham curve has these three sums: they are level, evenly spaced or turn back",
    ),
)


def king_hardy(
    data: pd.DataFrame,
    *,
    ages: tuple[float, float] = USUAL_AGES,
    by: Keys | None = None,
    exposure: str = "central",
) -> pd.DataFrame:
    """King and Hardy's estimate of μ = a·e^(bx) + c: the keys, a, b, c, status and message.

    `ages` is cut into three equal blocks of single years, and the curve is the one whose rates
    have the same sum as the crude rates in each. It is a closed form, with no bounds.

    >>> age = np.arange(60, 66)
    >>> data = pd.DataFrame({"age": age, "rate": 1e-4 * np.exp(0.08 * (age + 0.5)) + 0.002})
    >>> king_hardy(data, ages=(60, 65))[["a", "b", "c"]].round(6)
            a     b      c
    0  0.0001  0.08  0.002
    """
    schedules = checked_schedules(data, by)
    table = keyed(schedules.keys, block_estimates(schedules, ages, exposure))
    failed = (table["status"] != "ok").to_numpy()
    warn_of_schedules(schedules.keys, {"have no King–Hardy curve": failed}, table["message"].get)
    return table


def block_estimates(
    schedules: Schedules, ages: tuple[float, float] | None, exposure: str
) -> dict[str, np.ndarray]:
    first, last = age_range(ages) or USUAL_AGES
    if first % 1 or (last + 1 - first) % 3 or not 0 <= first < last < 1000:
        raise InputError(
            "King–Hardy needs whole ages that make three equal blocks, such as (60, 83), not "
            f"({first:g}, {last:g})."
        )
    rates = yearly_rates(schedules, exposure, np.arange(first, last + 1))
    size = rates.shape[1] // 3
    young, middle, old = rates.reshape(len(rates), 3, size).sum(axis=2).T
    with np.errstate(all="ignore"):
        growth = (old - middle) / (middle - young)
        b = np.log(growth) / size
        ageing = (middle - young) / (growth - 1)  # the exponential's sum over the first block
        a = ageing * np.expm1(b) / (growth - 1) * np.exp(-b * (first + 0.5))
        params = {"a": a, "b": b, "c": (young - ageing) / size}
    has_curve = np.isfinite(a + b) & (np.abs(growth - 1) > 1e-9)
    faults = [np.any(rates < 0, axis=1), np.isnan(rates).any(axis=1), ~has_curve]
    outcome = np.select(faults, [1, 2, 3])
    status, message = np.array(_OUTCOMES, object)[outcome].T
    params = {name: np.where(outcome == 0, values, np.nan) for name, values in params.items()}
    return params | {"status": status, "message": message}
