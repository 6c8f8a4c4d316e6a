"""Any frame as a tidy frame."""

import pandas as pd

from .labels import sex_of

__all__ = ["sex_of", "tidy"]

_NAMES = {"mx": "rate", "qx": "probability", "lx": "survivors", "Dx": "deaths", "Ex": "exposure"}


def tidy(frame: pd.DataFrame) -> pd.DataFrame:
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index()
    renamed = {name: _NAMES[name] for name in frame.columns if name in _NAMES}
    return frame.rename(columns=renamed) if renamed else frame
