"""Any frame as a tidy frame."""

import pandas as pd


def tidy(frame: pd.DataFrame) -> pd.DataFrame:
    return frame
