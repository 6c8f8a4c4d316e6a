"""The widths of age groups, where a frame gives only their first ages."""

import numpy as np

from jaxmort.errors import InputError

#: So many last ages, all multiples of five, are groups and not single years with gaps.
_TELLING_AGES = 5


def infer_widths(ages: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The width at each schedule and age, from the ages that the schedule has.

    A schedule too sparse to show its layout takes that of the frame as a whole.
    """
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    rows = packed.view(f"V{packed.shape[1]}").ravel()
    _, example, pattern = np.unique(rows, return_index=True, return_inverse=True)
    overall = widths_shown_by(ages)
    widths = np.ones((len(example), len(ages)))
    for row, has in zip(widths, present[example], strict=True):
        own = widths_shown_by(ages[has]) if has.sum() > 1 else None
        if own is None and overall is not None and not _hides_groups(ages[has], overall[has]):
            own = overall[has]
        if own is None:
            shown = ", ".join(f"{age:g}" for age in ages[has][:12])
            raise InputError(
                f"The ages {shown} are neither single years nor even groups. Add a 'width' "
                "column: 1 for single years, inf for an open group."
            )
        row[has] = own
    return widths[pattern]


def widths_shown_by(ages: np.ndarray) -> np.ndarray | None:
    """Single years with gaps, 0, 1, 5, 10, ... or even groups; None for anything else.

    The last group is as wide as the one before: only a width of inf makes it open.
    """
    steps = np.round(np.diff(ages), 9)
    if len(steps) == 0:
        return np.ones(1)
    infant_groups = next(
        (len(start) - 1 for start in ([0, 1, 5], [1, 5]) if list(ages[: len(start)]) == start), 0
    )
    later = steps[infant_groups:]
    if len(later) == 0:
        return np.append(steps, 5.0)
    if np.all(later == later[0]) and (later[0] > 1 or not infant_groups):
        return np.append(steps, later[0])
    single = np.ones(len(ages))
    return single if later.min() == 1 and not _hides_groups(ages, single) else None


def _hides_groups(ages: np.ndarray, widths: np.ndarray) -> bool:
    """Whether these widths take groups, as in 0, 1, 2, 3, 4, 5, 10, 15, ..., for single years."""
    last = slice(-_TELLING_AGES, None)
    return np.count_nonzero((ages[last] % 5 == 0) & (widths[last] == 1)) == _TELLING_AGES
