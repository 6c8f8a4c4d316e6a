"""Small frames by age group, such as a standard population or a survey's results."""

import numpy as np
import pandas as pd

from jaxmort.fitting.intake import pack
from jaxmort.io.keys import Keys
from jaxmort.io.tidy import tidy
from jaxmort.schedules.packing import Schedules

#: Schedules that are worked on at once, so that their arrays stay in the cache.
PART = 8192


def pack_starts(
    frame: pd.DataFrame, by: Keys | None, extra: tuple[str, ...] = ()
) -> tuple[Schedules, bool]:
    """The frame packed, and whether it states the widths of its groups. If not, the widths are
    placeholders, since a schedule's own ages need not show them."""
    frame = tidy(frame)
    if "width" in frame or "age" not in frame or frame["age"].isna().any():
        return pack(frame, by, extra=extra), True
    step = np.diff(np.sort(frame["age"].unique())).min(initial=1)
    return pack(frame.assign(width=float(step)), by, extra=extra), False


def ends_of(groups: Schedules, has: np.ndarray, has_widths: bool) -> np.ndarray:
    """Where some of the groups end. Without widths, each runs to the next, and the last is open."""
    age = groups.age[has]
    return age + groups.width[has] if has_widths else np.append(age[1:], np.inf)


def label_of(start: float, end: float) -> str:
    if np.isinf(end):
        return f"{start:g}+"
    return f"{start:g}" if end - start <= 1 else f"{start:g}–{end - 1:g}"
