"""The ways in which groups make up a population, and the family of laws for each."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxmort.kernels.definition import Params, SearchPolicy, Working
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws.family import Family
from jaxmort.kernels.laws.mixtures.groups import (
    Group,
    alive,
    as_odds,
    by_odds,
    by_shares,
    from_odds,
    named,
    names,
    sorted_by,
)
from jaxmort.kernels.laws.mixtures.starts import casts, recasts
from jaxmort.kernels.observed import Observed
from jaxmort.kernels.special import log

_SOURCE = "Avraam, de Magalhaes, Arnold and Vasiev 2015"
_MOST_GROUPS = 8
#: m and beta allow any group that single years of age can show.
_BOUNDS = {"m": (1e-40, 50.0), "beta": (0.0, 2.0), "rho": (0.0, 1.0), "odds": (1e-12, 1e12)}

Groups = Sequence[Group]


class Form(NamedTuple):
    """How groups make up a population."""

    defines: str
    text: str
    cumulative_hazard: Callable[[Group, Array], Array]
    #: From x, the groups and their shares of those alive: one term of the formula a group.
    terms: Callable[[Array, Groups, list[Array]], list[Array]] | None

    def shares(self, x: Array, groups: Groups) -> list[Array]:
        survivors, _ = alive(groups, [self.cumulative_hazard(group, x) for group in groups])
        unit = 1 / sum(survivors)
        return [own * unit for own in survivors]

    def formula(self, x: Array, groups: Groups) -> Array:
        if self.terms is not None:
            first, *rest = self.terms(x, groups, self.shares(x, groups))
            return sum(rest, first)
        survivors, least = alive(groups, [self.cumulative_hazard(group, x) for group in groups])
        return least - log(sum(survivors) / sum(group.size for group in groups))


def _weighted_hazards(x: Array, groups: Groups, shares: list[Array]) -> list[Array]:
    return [share * group.hazard(x) for group, share in zip(groups, shares, strict=True)]


def _deaths_over_years_lived(x: Array, groups: Groups, shares: list[Array]) -> list[Array]:
    deaths = [share * group.probability(x) for group, share in zip(groups, shares, strict=True)]
    years = 1 - sum(deaths) / 2
    return [own / years for own in deaths]


_FORMS = {
    "gompertz_mixture": Form(
        "hazard",
        "μ = Σ rho_j·S_j·μ_j / Σ rho_j·S_j, with μ_j = m_j·e^(beta_j·x)",
        Group.cumulative_hazard,
        _weighted_hazards,
    ),
    "gompertz_mixture_survival": Form(
        "cumulative_hazard",
        "l = Σ rho_j·S_j, with S_j the survival under μ_j = m_j·e^(beta_j·x)",
        Group.cumulative_hazard,
        None,
    ),
    "gompertz_mixture_cohort": Form(
        "rate",
        "m = Σ D_j / Σ (N_j − D_j/2), for groups with the yearly rates m_j·e^(beta_j·x)",
        Group.yearly_cumulative_hazard,
        _deaths_over_years_lived,
    ),
    "gompertz_mixture_period": Form(
        "rate",
        "m = Σ N_j·m_j·e^(beta_j·x) / Σ N_j, with N_j the survivors of each group",
        Group.yearly_cumulative_hazard,
        _weighted_hazards,
    ),
}


def gompertz_mixture(form: Form, name: str, count: int) -> Law:
    """The mixture of `count` groups. Shares must add up to 1, which is not a box constraint, so the
    fit works in each group's odds against the last."""

    def to_natural(params: Params) -> Params:
        return _as_shares(from_odds(params, count))

    def from_natural(params: Params) -> Params:
        return as_odds(by_shares([params[own] for own in names(count, "rho")]))

    def recasts_in_shares(observed: Observed, best: Params) -> list[Params]:
        return list(map(to_natural, recasts(count, observed, from_natural(best))))

    def with_a_twin(fewer: Params) -> Params:
        """The same curve, with the last group cut in two."""
        last, rest = count - 1, 1 - sum(fewer[f"rho{j}"] for j in range(1, count - 1))
        twin = {f"m{count}": fewer[f"m{last}"], f"beta{count}": fewer[f"beta{last}"]}
        return {**fewer, f"rho{last}": rest / 2, **twin}

    def arrange(params: Params) -> Params:
        groups = from_odds(params, count)
        return as_odds(sorted_by(groups, [group.median_age for group in groups]))

    def components(x: Array, *values: Array) -> dict[str, Array]:
        assert form.terms is not None
        groups = by_shares(values)
        terms = form.terms(x, groups, form.shares(x, groups))
        return {f"subpopulation {number}": term for number, term in enumerate(terms, 1)}

    def subpopulations(x: Array, *values: Array) -> list[tuple[Array, Array]]:
        groups = by_shares(values)
        return list(zip([g.hazard(x) for g in groups], form.shares(x, groups), strict=True))

    in_odds = Law(
        lambda x, *values: form.formula(x, by_odds(values)),
        name=name,
        text=form.text,
        source=_SOURCE,
        defines=form.defines,
        ages=(0, 100),
        bounds=_bounds(count, "odds"),
        log_scale=[own for own in names(count, "odds") if not own.startswith("beta")],
        start=partial(casts, count),
        restarts=[partial(recasts, count)] * min(count - 1, 2),
        arrange=arrange,
        policy=SearchPolicy(work=3 * count**2),
    )
    working = Working(in_odds, to_natural, from_natural)
    # With a share fixed or bounded the fit runs in the shares themselves.
    return replace(
        in_odds,
        formula=lambda x, *values: form.formula(x, by_shares(values)),
        bounds=_bounds(count, "rho"),
        log_scale=[own for own in names(count, "rho") if not own.startswith("beta")],
        start=lambda observed: list(map(to_natural, casts(count, observed))),
        restarts=[recasts_in_shares] * len(in_odds.restarts),
        arrange=lambda params: to_natural(arrange(from_natural(params))),
        working=lambda first, last: working,
        components=None if form.terms is None else components,
        subpopulations=subpopulations,
        contains={name.replace(f"({count})", f"({count - 1})"): with_a_twin} if count > 1 else {},
    )


def _as_shares(groups: Groups) -> Params:
    return named(groups, "rho", jnp.asarray(sum(group.size for group in groups)))


def _bounds(count: int, size: str) -> dict[str, tuple[float, float]]:
    return {name: _BOUNDS[name.rstrip("0123456789")] for name in names(count, size)}


FAMILIES = tuple(
    Family(name, ("n",), partial(gompertz_mixture, form), form.text, _SOURCE, _MOST_GROUPS)
    for name, form in _FORMS.items()
)
