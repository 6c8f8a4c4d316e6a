"""The derivatives of a book's total, each kind from one reverse pass."""

import numpy as np
import pandas as pd

from jaxmort.analysis.records.columns import column_of, heading_for, keys_of
from jaxmort.analysis.valuation.fit_risk import FitRisk
from jaxmort.analysis.valuation.program import Output
from jaxmort.analysis.valuation.results import gradients, in_discount
from jaxmort.analysis.valuation.run import Valuation
from jaxmort.analysis.valuation.totals import Totals, added
from jaxmort.errors import InputError, unknown
from jaxmort.fitting.results import keyed
from jaxmort.io.ages import whole_if_possible
from jaxmort.io.keys import Keys
from jaxmort.kernels.tables.valuation import INSTANT, Discount

_AGES = 1024


@np.errstate(all="ignore")
def sensitivity(valuation: Valuation, wrt: str, by: Keys | None) -> pd.DataFrame:
    ways = {"rate": _to_rates, "interest": _to_interest, "deaths": _to_deaths}
    if not isinstance(wrt, str) or wrt not in ways:
        raise unknown("`wrt`", wrt, ways)
    return ways[wrt](valuation, by)


def _to_rates(valuation: Valuation, by: Keys | None) -> pd.DataFrame:
    """The last age of the basis stands for all later ones."""
    basis, totals = valuation.basis, _of_lives(valuation, by)
    birthday = np.floor(valuation.lives.age + INSTANT).astype(int)
    last = basis.open_age if basis.surfaces is None else basis.surfaces.open_age[basis.series]
    last = np.ceil(last).astype(int)
    youngest = np.minimum(birthday, last).min()
    found = np.zeros((2, len(totals.keys), last.max() + 1 - youngest))
    for own, slopes in valuation.run(Output.RATE, np.arange(len(valuation.rows))):
        people = valuation.people(own).T
        label = (totals.of_row[people] * _AGES + birthday[people]) * _AGES + last[people]
        weight = valuation.benefit.amount[own].repeat(people.shape[1])
        labels, sums = added(label.ravel(), weight, slopes.reshape(people.size, -1))
        total, first, end = np.unravel_index(labels[:, None], (len(totals.keys), _AGES, _AGES))
        age = np.minimum(first + np.arange(slopes.shape[2]), end) - youngest
        for whole, part in zip(found, np.split(sums, 2, axis=1), strict=True):
            np.add.at(whole, (total, age), part)
    ages = np.arange(youngest, last.max() + 1)
    columns = {"age": np.tile(ages, len(totals.keys)), "derivative": found[0].ravel()}
    return keyed(totals.keys, columns | {"elasticity": _relative(found[1], valuation)}, len(ages))


def _of_lives(valuation: Valuation, by: Keys | None) -> Totals:
    """A spouse's rates count under the spouse's own sex, or other such key."""
    lives = valuation.lives
    if lives.has_spouse is None:
        return Totals.of(lives.members, by)
    own = keys_of(lives.members, by)
    second = own.copy()
    for name in own:
        if (key := heading_for(name, lives.spouse)) is not None:
            theirs = column_of(lives.members, "spouse", lives.spouse[key]).to_numpy(object)
            second[name] = pd.Series(
                np.where(lives.has_spouse, theirs, own[name].to_numpy(object))
            ).infer_objects()
    return Totals.of(pd.concat([own, second], ignore_index=True), by)


def _to_interest(valuation: Valuation, by: Keys | None) -> pd.DataFrame:
    interest, totals = valuation.interest, Totals.of(valuation.lives.members, by)
    found = np.zeros((len(totals.keys), len(interest.rate)))
    for total, *gradient in in_discount(valuation, totals, interest):
        found[total] += interest.pull_back(Discount(*gradient))
    labels = {"term": whole_if_possible(interest.term)} if np.isfinite(interest.term[0]) else {}
    labels["interest"] = interest.rate
    columns = {name: np.tile(label, len(found)) for name, label in labels.items()}
    columns |= {
        "derivative": found.ravel(),
        "elasticity": _relative(found * interest.rate, valuation),
    }
    return keyed(totals.keys, columns, len(interest.rate))


def _to_deaths(valuation: Valuation, by: Keys | None) -> pd.DataFrame:
    curves, projection = valuation.basis.curves, valuation.basis.projection
    if by is not None:
        raise InputError(
            "The derivatives in the deaths come by the keys of the fits. Leave `by` out."
        )
    if curves is None:
        raise InputError(
            "This basis is no fitted law, so it has no deaths to move. Use wrt='rate'."
        )
    if projection is not None:
        plan, walks = projection.plan, [walk for walk in projection.walks if walk]
        is_fitted = all(np.array_equal(walk.start, walk.past.log_rate[-1]) for walk in walks)
        if plan.trend is None or plan.target is not None or not is_fitted:
            raise InputError(
                "This forecast takes more from the deaths than the fitted curve, and that has no "
                "derivative here. Forecast with a `trend` and jump_off='fitted', or use wrt='rate'."
            )
    fit = FitRisk(curves)
    gradient = gradients(valuation, fit, [np.arange(len(valuation.rows))])[1]
    return fit.to_deaths(gradient, valuation.value.sum())


def _relative(change: np.ndarray, valuation: Valuation) -> np.ndarray:
    return change.ravel() / (valuation.value.sum() or 1)
