"""The statuses of the rows of life tables, which stay with a table when it is read again."""

import pandas as pd

from jaxmort.io.cells import TABLE_STATUSES

#: Those of any table, of which only a graduated one can have the last.
STATUSES = (*TABLE_STATUSES, "not_converged")
INCOMPLETE, EXTRAPOLATED = map(STATUSES.index, ("incomplete", "extrapolated"))
#: Among the values of packed tables: each row's place in `STATUSES`.
STATUS = "row_status"


def with_status_codes(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The frame, and the extra columns to pack: `STATUS`, if it is one of our tables."""
    columns = frame.columns if isinstance(frame, pd.DataFrame) else ()
    if "ex" in columns and "status" in columns and frame["status"].isin(STATUSES).all():
        return frame.assign(**{STATUS: pd.Categorical(frame["status"], STATUSES).codes}), [STATUS]
    return frame, []
