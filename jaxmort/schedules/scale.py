"""Mistakes of scale in a table as a whole. One odd cell or schedule never stops a batch."""

import numpy as np

from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.schedules.packing import Schedules

SAMPLED_SCHEDULES = 500
#: Death rates pass 1 only at the oldest ages, and stay below this even there.
HIGHEST_OLD_AGE_RATE = 10
#: Fewer cells than this are single slips, and say nothing of the table's scale.
FEWEST_CELLS = 3
_RESCALE = (
    "If it is per 100, 1,000 or 100,000, divide by that, or read the file with the `per` option."
)


def check_scale(schedules: Schedules) -> None:
    """Refuse rates per thousand, probabilities in percent, and deaths swapped with exposure."""
    step = max(len(schedules) // SAMPLED_SCHEDULES, 1) | 1  # odd, so that both sexes are seen
    values = {name: table[::step] for name, table in schedules.values.items()}
    if "deaths" in values and "exposure" in values:
        _check_counts(values["deaths"], values["exposure"], schedules.age)
        return
    if "rate" in values:
        _check_rates(values["rate"], schedules.age)
    if "probability" in values:
        q = values["probability"]
        if _is_widespread(q > 1, q > 0, share=0.1):
            raise InputError(
                f"Column 'probability' reaches {np.nanmax(q):g}, but cannot pass 1. {_RESCALE}"
            )


def _check_counts(deaths: np.ndarray, exposure: np.ndarray, age: np.ndarray) -> None:
    filled = (deaths > 0) & (exposure > 0)
    most = np.where(age < 100, 1, HIGHEST_OLD_AGE_RATE) * np.abs(exposure)
    # Chance is allowed for: a few deaths in a fraction of a person-year are ordinary.
    if _is_widespread(filled & (deaths > most + 3 * np.sqrt(most) + 3), filled, share=0.5):
        raise InputError(
            "Deaths far exceed exposure at most ages. The two columns look swapped, or exposure "
            "is in thousands: exposure must be person-years. Correct the columns, or name them "
            "with the `columns` option when reading."
        )


def _check_rates(rate: np.ndarray, age: np.ndarray) -> None:
    excess, filled = rate > np.where(age < 90, 1, HIGHEST_OLD_AGE_RATE), rate > 0
    if _is_widespread(excess, filled, share=0.15):
        message = (
            f"Column 'rate' reaches {np.nanmax(rate):g}, but must be deaths per person-year. "
            f"{_RESCALE}"
        )
        if _is_widespread(excess, filled, share=1 / 3):
            raise InputError(message)
        warn(message, DataWarning)  # a steep law can give these


def _is_widespread(excess: np.ndarray, filled: np.ndarray, share: float) -> bool:
    """Whether most schedules have more than `share` of their filled cells in excess."""
    count, cells = excess.sum(axis=1), filled.sum(axis=1)
    affected = (count >= FEWEST_CELLS) & (count > share * cells)
    return bool(2 * affected.sum() > np.count_nonzero(cells))
