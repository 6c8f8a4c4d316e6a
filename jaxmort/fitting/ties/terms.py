"""Terms of a formula that the data cannot estimate, refused by name before the fit."""

import numpy as np
import pandas as pd

from jaxmort.engine.model import Data
from jaxmort.engine.ties.algebra import Groups
from jaxmort.engine.ties.regression import orthonormal
from jaxmort.errors import InputError
from jaxmort.fitting.design import factors
from jaxmort.fitting.settings import Settings
from jaxmort.fitting.ties.structure import Laid, tied_keys
from jaxmort.io.keys import group_rows
from jaxmort.schedules.keys import describe


def check_terms(
    keys: pd.DataFrame, data: Data, laid: Laid, settings: Settings, names: list[str]
) -> None:
    """`names` are the parameters that are not fixed. A group without deaths gets a status."""
    (structure, terms), tied = laid, tied_keys(settings)
    assert structure.design is not None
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
        own = np.flatnonzero(np.array(terms, bool) & (structure.owner == names.index(name)))
        order = np.argsort(groups.index, kind="stable")
        for rows in np.split(order, np.cumsum(groups.size)[:-1]):
            if counts[rows[0]]:
                rows = rows[has_data[rows]]
                where = f" in {describe(others, rows[0])}" if len(others.columns) else ""
                design = structure.design[np.ix_(rows, own)]
                _check(design, deaths[rows], [str(terms[t]) for t in own], f"{name}{where}")


def _check(design: np.ndarray, deaths: np.ndarray, terms: list[str], subject: str) -> None:
    """A level that a group lacks is a column of zeros, and is just left out."""
    basis, change = orthonormal(design)
    for term in np.flatnonzero(design.any(axis=0) & ~change.any(axis=0)):
        parts = np.abs(change @ (basis.T @ design[:, term])) * np.linalg.norm(design, axis=0)
        same = [terms[other] for other in np.flatnonzero(parts > 1e-6 * parts.max())]
        raise InputError(
            f"The data cannot tell the term {terms[term]} of {subject} from {', '.join(same)}. "
            "Leave one of them out of the formula."
        )
    if not np.allclose(basis @ basis.sum(axis=0), 1):
        raise InputError(f"The formula of {subject} needs its intercept.")
    is_one_sided = design.any(axis=0) & (design.min(axis=0) >= 0)
    for term in np.flatnonzero(is_one_sided & (deaths @ design == 0)):
        raise InputError(
            f"There are no deaths where the term {terms[term]} of {subject} applies, so it has no "
            "finite estimate. Merge that level with another."
        )
