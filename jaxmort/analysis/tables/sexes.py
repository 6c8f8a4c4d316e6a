"""The sex of each schedule, which the rules for infants need."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxmort.errors import unknown
from jaxmort.io.labels import sex_of, sexes_of
from jaxmort.io.names import key_name, key_role
from jaxmort.kernels.tables.separation import SEXES


def sex_column(keys: pd.DataFrame) -> Hashable | None:
    names = [name for name in keys.columns if key_role(name) == "sex"]
    return min(names, key=lambda name: key_name(name) != "sex", default=None)


def sex_codes(keys: pd.DataFrame, sex: str | None = None) -> np.ndarray:
    """Each schedule's place in `SEXES`: by `sex`, else by its key, and else that of the total."""
    if sex is not None:
        if (known := sex_of(sex)) is None:
            raise unknown("sex", sex, SEXES)
        return np.full(len(keys), SEXES.index(known))
    if (name := sex_column(keys)) is None:
        return np.full(len(keys), SEXES.index("total"))
    codes, labels = pd.factorize(keys[name], use_na_sentinel=False)
    return np.array([SEXES.index(sex or "total") for sex in sexes_of(labels, name)])[codes]
