"""The formulas of a fit with covariates, worked out for rows that were not fitted."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.analysis.inference.joint import PartialGroupError, TiedFit
from jaxmort.errors import InputError
from jaxmort.fitting.design import Coding, refuse_new_levels
from jaxmort.fitting.state import FitState
from jaxmort.fitting.ties.structure import tie_groups, tied_keys, unit_keys
from jaxmort.schedules.keys import describe


class _Formula(NamedTuple):
    parameter: int  # its place in θ
    coding: Coding
    columns: np.ndarray  # of the regression
    fitted: Any  # the terms of the schedules


class Extension(NamedTuple):
    """Each new row has the θ of a schedule that it is `like`, moved by the change in its terms."""

    formulas: "Formulas"
    like: np.ndarray
    theta: np.ndarray
    terms: list[Any]  # by formula: (rows, terms)

    def by_effect(
        self, rows: np.ndarray, gradient: np.ndarray, total: np.ndarray, totals: int
    ) -> Any:
        """What the change in terms adds to the gradient of some totals in the effects, given the
        `gradient` of some `rows` in their own θ. The result is sparse: (totals, groups ×
        columns)."""
        from scipy import sparse

        own, like = self.formulas, self.like[rows]
        groups, size = own.effects.shape
        pair, pairs = pd.factorize(total * groups + own.group[like])
        found = sparse.csr_array((totals, groups * size))
        for formula, terms in zip(own.formulas, self.terms, strict=True):
            adding = sparse.csr_array(
                (gradient[:, formula.parameter], (pair, np.arange(len(rows))))
            )
            sums = sparse.coo_array(adding @ (terms[rows] - formula.fitted[like]))
            owner, group = np.divmod(pairs[sums.row], groups)
            places = owner, group * size + formula.columns[sums.col]
            found += sparse.csr_array((sums.data, places), found.shape)
        return found


class Formulas(NamedTuple):
    keys: pd.DataFrame  # of the fitted schedules
    rows: np.ndarray  # those that have a fit
    theta: np.ndarray
    names: tuple[str, ...]
    box: tuple[Any, Any]
    #: Each schedule's group in the joint fit, and the one whose levels and knots it has.
    group: np.ndarray
    coded_group: np.ndarray
    effects: np.ndarray  # (groups, columns); NaN where a group has none
    formulas: list[_Formula]

    @classmethod
    def of(cls, whole: FitState) -> "Formulas":
        """The formulas of a fit. They need a joint solve, so they are cached with the state."""
        if (found := whole.derived.get(cls)) is None:
            found = whole.derived[cls] = cls._made(whole)
        return found

    @classmethod
    def _made(cls, whole: FitState) -> "Formulas":
        joint, settings, keys = TiedFit(whole), whole.settings, whole.keys[: whole.fitted]
        regression, group = joint.regression, np.zeros(len(whole), int)
        group[joint.rows] = joint.groups.index
        coded = tie_groups(whole.keys, settings)[: len(keys)] * (not settings.predates_format_3)
        formulas = []
        for name, text in (settings.covariates or {}).items():
            parameter, coding = whole.model.names.index(name), Coding.of(text, keys, coded)
            columns = np.flatnonzero(joint.free[regression.owner] == parameter)[: len(coding.terms)]
            terms = coding.matrix(keys, coded, partial(describe, keys))
            formulas.append(_Formula(parameter, coding, columns, terms))
        effects = regression.effects(joint.optimum.coefficients)
        return cls(
            *(keys, joint.rows[joint.rows < len(keys)], whole.estimates.theta, whole.model.names),
            *(whole.problem.box, group, coded, np.where(regression.has_effect, effects, np.nan)),
            formulas,
        )

    @np.errstate(all="ignore")
    def at(self, keys: pd.DataFrame, like: np.ndarray, name: Callable[[Any], str]) -> Extension:
        """A message calls a row by its `name`."""
        theta, found, coded = self.theta[like], [], self.coded_group[like]
        for formula in self.formulas:
            text, groups = formula.coding.formula, np.append(self.coded_group, coded)
            refuse_new_levels(text, self._with_fitted(keys), groups, len(self.keys), name)
            found.append(terms := formula.coding.matrix(keys, coded, name))
            effects = self.effects[:, formula.columns]
            if np.isnan(effects).any():
                void = _times(abs(terms), np.isnan(effects), self.group[like])
                for row in np.flatnonzero(void):
                    raise InputError(
                        f"In {name(row)} there is a level that its group was not fitted with."
                    )
            effects = np.nan_to_num(effects)
            before = _times(formula.fitted, effects, self.group[: len(self.keys)])[like]
            own = theta[:, formula.parameter] - before + _times(terms, effects, self.group[like])
            theta[:, formula.parameter] = self._within_bounds(own, formula.parameter, name)
        return Extension(self, like, theta, found)

    def _with_fitted(self, keys: pd.DataFrame) -> pd.DataFrame:
        """The fitted keys followed by the new ones. Categories are kept, since joining a million
        levels as text would take longer than valuing them."""
        own = self.keys[[name for name in self.keys if name in keys]]
        coded = {n: keys[n].dtype for n in own if isinstance(keys[n].dtype, pd.CategoricalDtype)}
        return pd.concat([own.astype(coded), keys[list(own)]], ignore_index=True)

    def _within_bounds(
        self, values: np.ndarray, parameter: int, name: Callable[[Any], str]
    ) -> np.ndarray:
        lower, upper = (bound[parameter] for bound in self.box)
        slack = 1e-9 * np.nanmax(np.abs(self.theta[:, parameter]))
        for row in np.flatnonzero((values < lower - slack) | (values > upper + slack)):
            raise InputError(
                f"At {name(row)}, the formula puts {self.names[parameter]} outside its bounds. "
                "Stay nearer to the values that were fitted."
            )
        return values.clip(lower, upper)


def formulas_of(state: FitState) -> Formulas | None:
    """None if the fits have none, or are rows that `at` gave, or were saved without their group."""
    if not (state.settings.is_regression and state.estimates.used.any()):
        return None
    try:
        return Formulas.of(state.origin[0] if state.origin else state)
    except PartialGroupError:
        return None


def naming_keys(whole: FitState) -> list[Hashable]:
    """The keys in which a new row must agree with a schedule, to be like it in all but its
    terms."""
    settings, tied = whole.settings, tied_keys(whole.settings)
    units = unit_keys(whole.keys, settings) if settings.pool or settings.smooth else []
    units += [n for across in (settings.shared or {}).values() for n in tied if n not in across]
    return [name for name in whole.keys if name not in tied or name in units]


def _times(terms: Any, effects: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Each row's terms times its own group's effects."""
    from scipy.sparse import coo_array

    if len(effects) == 1:
        return terms @ effects[0]
    cells = coo_array(terms)
    return np.bincount(cells.row, cells.data * effects[group[cells.row], cells.col], len(group))
