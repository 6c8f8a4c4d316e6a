"""Which schedule of one side is compared with which of the other."""

import numpy as np
import pandas as pd

from jaxmort.errors import DataWarning, InputError, warn


def paired(before: pd.DataFrame, after: pd.DataFrame) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """The keys of the pairs, and the schedule of each side in each pair."""

    def is_matched(name: object) -> bool:
        one, other = set(before[name]), set(after[name])
        return one == other or min(len(one), len(other)) > 1

    shared = [name for name in before.columns if name in after.columns and is_matched(name)]
    both = pd.concat([before[shared], after[shared]], ignore_index=True)
    code = both.groupby(shared, dropna=False).ngroup().to_numpy() if shared else np.zeros(len(both))
    sides = [pd.DataFrame({"code": part}) for part in np.split(code, [len(before)])]
    if not any(side["code"].is_unique for side in sides):
        raise InputError(
            "Several schedules on each side could pair up. Give both fits the same keys, or fit "
            "one schedule on one side."
        )
    joined = sides[0].reset_index().merge(sides[1].reset_index(), on="code")
    pairs = [joined["index_x"].to_numpy(), joined["index_y"].to_numpy()]
    if len(joined) == 0:
        raise InputError(
            f"No schedule has the same {', '.join(map(str, shared))} on both sides. A key that "
            "differs between them must have a single value on one side."
        )
    if left_out := len(before) + len(after) - sum(len(np.unique(rows)) for rows in pairs):
        message = f"{left_out:,} schedules have no partner on the other side, and are left out."
        warn(message, DataWarning)
    columns = {name: before[name].array.take(pairs[0]) for name in shared}
    for keys, rows, side in zip((before, after), pairs, ("before", "after"), strict=True):
        for name in keys.columns.difference(shared, sort=False):
            is_on_both = name in before.columns and name in after.columns
            columns[f"{name}_{side}" if is_on_both else name] = keys[name].array.take(rows)
    return pd.DataFrame(columns, index=range(len(joined))), pairs
