"""Terms of a formula that the data cannot estimate, refused by name before the fit."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxmort.engine.model import Data
from jaxmort.engine.ties.groups import Groups
from jaxmort.engine.ties.regression import repetition
from jaxmort.errors import InputError
from jaxmort.fitting.design import factors
from jaxmort.fitting.settings import Settings
from jaxmort.fitting.ties.structure import Laid, tied_keys
from jaxmort.io.keys import group_rows
from jaxmort.schedules.keys import describe

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_MOST_NAMED = 12


def check_terms(
    keys: pd.DataFrame, data: Data, laid: Laid, settings: Settings, names: list[str]
) -> None:
    """`names` are the parameters that are not fixed. A group without deaths gets a status."""
    (structure, terms), tied = laid, tied_keys(settings)
    assert structure.formulas is not None
    matrix, owner = structure.formulas
    is_used = (data.exposure > 0) & (True if data.weights is None else data.weights > 0)
    deaths = np.sum(data.deaths, axis=1, where=is_used & (data.deaths > 0))
    has_data = np.count_nonzero(is_used, axis=1) > 0
    groups, others = Groups(structure.groups), keys.drop(columns=tied)
    counts = groups.total(deaths) > 0
    for name, text in (settings.covariates or {}).items():
        for key, level in factors(text, keys).items():
            shown = others.assign(**{key: level.array})
            levels = Groups(group_rows(shown, list(shown)).row_schedule)
            if np.any(is_empty := counts & (levels.total(deaths) == 0)):
                raise InputError(
                    f"There are no deaths with {describe(shown, int(is_empty.argmax()))}, so "
                    f"its effect on {name} has no finite estimate. Merge it with another level."
                )
        own = np.flatnonzero(np.array(terms, bool) & (owner == names.index(name)))
        design, labels = matrix[:, own].tocsr(), [str(terms[term]) for term in own]
        for rows in groups.rows:
            if counts[rows[0]]:
                rows = rows[has_data[rows]]
                where = f" in {describe(others, rows[0])}" if len(others.columns) else ""
                _check(design[rows].tocsc(), deaths[rows], labels, f"{name}{where}")


def _check(design: "csc_array", deaths: np.ndarray, terms: list[str], subject: str) -> None:
    """A level that a group lacks is a column of zeros, and is just left out."""
    from scipy import sparse

    if (found := repetition(design)) is not None:
        term, parts = found
        same = [terms[other] for other in np.flatnonzero(parts > 1e-6 * parts.max())]
        same = same if len(same) <= _MOST_NAMED else [*same[:_MOST_NAMED], "and others"]
        raise InputError(
            f"The data cannot tell the term {terms[term]} of {subject} from {', '.join(same)}. "
            "Leave one of them out of the formula."
        )
    if "Intercept" not in terms:
        ones = sparse.csc_array(np.ones((len(deaths), 1)))
        if repetition(sparse.hstack([design, ones], format="csc")) is None:
            raise InputError(f"The formula of {subject} needs its intercept.")
    is_one_sided = (np.diff(design.indptr) > 0) & ((design < 0).sum(axis=0) == 0)
    for term in np.flatnonzero(is_one_sided & (deaths @ design == 0)).tolist():
        raise InputError(
            f"There are no deaths where the term {terms[term]} of {subject} applies, so it has no "
            "finite estimate. Merge that level with another."
        )
