"""The one warning that a call gives about its schedules without a sound result."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from jaxmort.errors import FitWarning, warn
from jaxmort.schedules.keys import describe


def warn_of_schedules(
    keys: pd.DataFrame,
    troubles: Mapping[str, np.ndarray],
    explain: Callable[[int], str] | None = None,
    *,
    see: str = "`status`",
    opening: str = "",
) -> None:
    """Count the schedules in each trouble, and name one that is in the last.

    `troubles` maps words that follow a count, such as "have no table", to a mask of the schedules,
    with the gravest last. `explain` gives the cause for one row.
    """
    found = {words: mask for words, mask in troubles.items() if mask.any()}
    if found:
        counts = ", ".join(f"{np.count_nonzero(mask):,} {words}" for words, mask in found.items())
        row = int(np.argmax(next(reversed(found.values()))))
        name, example = describe(keys, row), ""
        if explain is not None:
            example = f" For {name}: {explain(row)}"
        elif len(keys) > 1:
            example = f" The first is {name}."
        warn(
            f"{opening or f'Of {len(keys):,} schedules'}: {counts}. See {see}.{example}", FitWarning
        )
