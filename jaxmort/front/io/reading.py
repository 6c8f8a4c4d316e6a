"""Files and folders as one tidy frame."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from .tidy import tidy


def read(*paths: Any, columns: dict[str, str] | None = None) -> pd.DataFrame:
    """Read files or folders into one tidy frame."""
    given = [Path(p) for item in paths for p in (item if isinstance(item, list) else [item])]
    files = [f for p in given for f in (sorted(p.iterdir()) if p.is_dir() else [p])]
    frames, hmd = [], {}
    for file in files:
        if not file.is_file():
            raise InputError(f"{file} does not exist.")
        if file.suffix == ".txt":
            raw = pd.read_csv(file, sep=r"\s+", skiprows=2, na_values=".")
            name = "deaths" if "Deaths" in file.name else "exposure"
            raw = raw.rename(columns=str.lower).melt(
                ["year", "age"], var_name="sex", value_name=name
            )
            raw["width"] = np.where(raw["age"].str.endswith("+"), np.inf, 1.0)
            raw["age"] = raw["age"].str.rstrip("+").astype(int)
            raw["country"] = file.name.split(".")[0]
            hmd.setdefault(name, []).append(
                raw.set_index(["country", "sex", "year", "age", "width"])
            )
        else:
            raw = pd.read_parquet(file) if file.suffix == ".parquet" else pd.read_csv(file)
            frames.append(tidy(raw.rename(columns=columns or {})))
    if hmd:
        frames.append(pd.concat([pd.concat(parts) for parts in hmd.values()], axis=1).reset_index())
    return pd.concat(frames, ignore_index=True)
