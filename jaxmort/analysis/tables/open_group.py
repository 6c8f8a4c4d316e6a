"""Whether a quantity depends on when, within the open group, its people die.

A table knows only how long they live on average, and gives them a constant force. So the quantity
is read again with a force that rises as usual, and leaves the same years to live.
"""

from functools import cache

import numpy as np

from jaxmort.analysis.tables.built import Built
from jaxmort.analysis.tables.old_age import USUAL_SLOPE, Kannisto
from jaxmort.analysis.tables.quantity import Quantity
from jaxmort.analysis.tables.unseen import is_short
from jaxmort.kernels.tables.life_table import sum_backwards
from jaxmort.kernels.tables.quantities import expectancy

_YEARS = 40
#: A move matters if it is this share of the value, or this much: a tenth of a year.
_SHARE, _AMOUNT = 0.01, 0.1
#: No quantity is moved that much by a smaller share of the lives.
_FEWEST_ALIVE = 0.01


@np.errstate(all="ignore")
def rests_on_open_group(built: Built, quantity: Quantity) -> np.ndarray:
    """The answer for each of the tables."""
    age, width, columns = built
    # A user's function may count on the table's rows, so it cannot be given others.
    is_blind = quantity.is_users or quantity.function is expectancy or quantity.years < np.inf
    if is_blind or np.isfinite(width[-1]) or is_short(age, width):
        return np.zeros(len(columns), bool)
    alive = np.prod(1 - columns[:, 1, quantity.first_row(age, width) : -1], axis=1)
    found = alive > _FEWEST_ALIVE
    if found.any():
        years = _single_years(_level_that_leaves(columns[found, 2, -1]))
        spread = Built(
            np.append(age[:-1], age[-1] + np.arange(_YEARS + 1)),
            np.concatenate([width[:-1], np.ones(_YEARS), [np.inf]]),
            np.concatenate([columns[found, :, :-1], years], axis=2),
        )
        own = built._replace(columns=columns[found])
        value, other = (each.read(quantity, slopes=False)[0] for each in (own, spread))
        found[found] = np.abs(other - value) > np.minimum(_SHARE * np.abs(value), _AMOUNT)
    return found


def _single_years(level: np.ndarray) -> np.ndarray:
    """The columns of `Built` under Kannisto's law, from the start of the open group."""
    mx = Kannisto(level, np.full(len(level), USUAL_SLOPE)).hazard(np.arange(_YEARS + 1) + 0.5)
    qx, ax = mx / (1 + mx / 2), np.full(mx.shape, 0.5)
    qx[:, -1], ax[:, -1] = 1, 1 / mx[:, -1]
    return np.stack([mx, qx, ax, 0 * mx], axis=1)


def _level_that_leaves(years: np.ndarray) -> np.ndarray:
    return np.interp(years, *_levels_by_years_left())


@cache
def _levels_by_years_left() -> tuple[np.ndarray, np.ndarray]:
    level = np.linspace(6, -10, 800)
    mx, qx, *_ = _single_years(level).swapaxes(0, 1)
    return sum_backwards(qx / mx, 1 - qx)[:, 0], level
