"""a(x) in years, where a table prints it as a fraction of the interval, as Chiang's method does."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxmort.errors import DataWarning, warn
from jaxmort.io.ages import key_columns, schedule_of

#: Deaths may crowd into the first year of one or two groups, but not of so many.
_TELLING_GROUPS = 3


def with_ax_in_years(frame: pd.DataFrame, origin: str) -> pd.DataFrame:
    """`ax_in_years` for a tidy frame. Without widths, that is left to `cells_of`."""
    if not {"ax", "width"} <= set(frame.columns) or frame["ax"].dtype.kind not in "iuf":
        return frame
    if not (frame["width"].between(2, np.inf, "left") & (frame["ax"] <= 1)).any():
        return frame
    numbers = frame.drop(columns=key_columns(frame)).select_dtypes("number")
    values = {str(name): numbers[name].to_numpy(float, na_value=np.nan) for name in numbers}
    ax = ax_in_years(schedule_of(frame), values["age"], values["width"], values, origin)
    return frame if ax is values["ax"] else frame.assign(ax=ax)


def ax_in_years(
    schedule: np.ndarray,
    age: np.ndarray,
    width: np.ndarray,
    values: Mapping[str, np.ndarray],
    origin: str,
) -> np.ndarray:
    """Fractions never pass 1. Where that holds of a schedule, its other columns decide."""
    ax = values["ax"]
    is_wide = (width >= 2) & np.isfinite(width) & (ax > 0)
    may_be = (np.bincount(schedule, is_wide) > 0) & (np.bincount(schedule, is_wide & (ax > 1)) == 0)
    if not may_be.any():
        return ax
    stretched = ax * np.where(np.isfinite(width), width, 1)
    order = np.lexsort((age, schedule))
    following = np.empty_like(order)
    following[order] = np.roll(order, -1)
    goes_on = (schedule[following] == schedule) & np.isclose(age[following], age + width)
    later = {name: np.where(goes_on, column[following], np.nan) for name, column in values.items()}
    with np.errstate(all="ignore"):
        gain = _misfit(ax, width, values, later) - _misfit(stretched, width, values, later)
    is_telling = is_wide & np.isfinite(gain)
    is_guessed = may_be & (np.bincount(schedule, is_telling) == 0)
    is_guessed &= np.bincount(schedule, is_wide) >= _TELLING_GROUPS
    if is_guessed.any():
        warn(
            f"{origin}: `ax` is at most 1 in groups of several years, so it is read as a fraction "
            "of each group. If it is in years, add `Lx` or `ex` to show that.",
            DataWarning,
        )
    are_fractions = is_guessed | may_be & (np.bincount(schedule, np.where(is_telling, gain, 0)) > 0)
    return np.where(are_fractions[schedule], stretched, ax)


def _misfit(
    ax: np.ndarray, n: np.ndarray, now: Mapping[str, np.ndarray], later: Mapping[str, np.ndarray]
) -> np.ndarray:
    """How far the years lived by one who enters an interval are from those that the table gives."""

    def first(*columns: np.ndarray) -> np.ndarray:
        return np.select([np.isfinite(column) for column in columns], columns, np.nan)

    blank = np.full(len(ax), np.nan)
    m, lx, ex, tx = (now.get(name, blank) for name in ("rate", "survivors", "ex", "Tx"))
    given = first(now.get("probability", blank), 1 - later.get("survivors", blank) / lx)
    q = first(given, n * m / (1 + (n - ax) * m))
    stated = first(
        now.get("Lx", blank) / lx,
        (tx - later.get("Tx", blank)) / lx,
        ex - (1 - q) * later.get("ex", blank),
        given / m,
    )
    return np.abs(n * (1 - q) + ax * q - stated)
