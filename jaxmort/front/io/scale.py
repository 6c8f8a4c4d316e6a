"""Mistakes of scale in a table as a whole. One odd cell or schedule is not this module's business."""

from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError

if TYPE_CHECKING:
    from ..schedules import Schedules

SAMPLED_SCHEDULES = 500
#: Below this age no population has a death rate above 1 in most of its cells.
OLD_AGE = 90
#: From that age on real rates pass 1, but not this.
HIGHEST_OLD_AGE_RATE = 10
#: Fewer cells than this are single slips, and say nothing of the table's scale.
FEWEST_CELLS = 3


def check_scale(schedules: "Schedules") -> None:
    """Refuse rates per thousand, probabilities in percent, and deaths swapped with exposure."""
    step = max(len(schedules) // SAMPLED_SCHEDULES, 1) | 1  # odd, so that both sexes are seen
    values = {name: table[::step] for name, table in schedules.values.items()}
    ceiling = np.where(schedules.age < OLD_AGE, 1.0, HIGHEST_OLD_AGE_RATE)
    if "deaths" in values and "exposure" in values:
        _check_counts(values["deaths"], values["exposure"], ceiling)
        return
    if "rate" in values:
        _check_ratios("rate", values["rate"], ceiling, "deaths per person-year")
    if "probability" in values:
        _check_ratios("probability", values["probability"], 1.0, "between 0 and 1")


def _check_counts(deaths: np.ndarray, exposure: np.ndarray, ceiling: np.ndarray) -> None:
    # A few deaths on a fraction of a person-year are ordinary in a tiny population.
    filled = (deaths > 0) & (exposure > 0)
    excess = deaths > ceiling * exposure + 3 * np.sqrt(ceiling * np.abs(exposure)) + 3
    if _is_widespread(excess & filled, filled, share=0.5):
        raise InputError(
            "Deaths far exceed exposure at most ages. The two columns look swapped, or exposure "
            "is in thousands: exposure must be person-years. Correct the columns, or name them "
            "with the `columns` option when reading."
        )


def _check_ratios(name: str, table: np.ndarray, ceiling: np.ndarray | float, unit: str) -> None:
    filled = table > 0
    excess = table > ceiling
    if _is_widespread(excess, filled, share=0.15):
        raise InputError(
            f"Column {name!r} reaches {table[excess].max():g}, but must be {unit}. If it is per "
            "100, 1,000 or 100,000, divide by that, or read the file with the `per` option."
        )


def _is_widespread(excess: np.ndarray, filled: np.ndarray, share: float) -> bool:
    """Whether most schedules have more than `share` of their filled cells in excess."""
    count, cells = excess.sum(axis=1), filled.sum(axis=1)
    affected = (count >= FEWEST_CELLS) & (count > share * cells)
    return bool(2 * affected.sum() > np.count_nonzero(cells))
