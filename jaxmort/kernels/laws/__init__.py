"""The catalogue of laws."""

import re
from dataclasses import replace

from jaxmort.errors import InputError, unknown
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws import (
    adult,
    carriere,
    graduation,
    heligman_pollard,
    heligman_pollard_general,
    heligman_pollard_variants,
    logistic,
    old_age,
    polynomial,
    splines,
    whole_life,
    young,
)
from jaxmort.kernels.laws.family import Family
from jaxmort.kernels.laws.mixtures import forms as mixture_forms
from jaxmort.kernels.laws.nesting import CONTAINED
from jaxmort.kernels.laws.relational import hannerz
from jaxmort.kernels.sums import add

_WRITTEN = (
    *adult.LAWS,
    *logistic.LAWS,
    *old_age.LAWS,
    *graduation.LAWS,
    *young.LAWS,
    *whole_life.LAWS,
    *heligman_pollard.LAWS,
    *heligman_pollard_variants.LAWS,
    *carriere.LAWS,
    *hannerz.LAWS,
)
_CATALOGUE = tuple(replace(law, contains=CONTAINED.get(law.name, {})) for law in _WRITTEN)
FAMILIES: tuple[Family, ...] = (
    *polynomial.FAMILIES,
    *heligman_pollard_general.FAMILIES,
    *mixture_forms.FAMILIES,
)
_BY_NAME = {
    name.lower(): law for law in (*_CATALOGUE, *splines.LAWS) for name in (law.name, *law.aliases)
}


def list_laws() -> list[str]:
    """The names of the built-in laws. Families, such as "gm(2,3)", come on top of these, and so do
    "spline" and "whittaker", which have no named parameters."""
    return [law.name for law in _CATALOGUE]


def get_law(law: str | Law) -> Law:
    """A built-in law by its name, in any letter case. A family takes its order, and + adds.

    >>> get_law("makeham").parameters
    ('a', 'b', 'c')
    >>> get_law("GM(1, 2)").parameters
    ('a0', 'b0', 'b1')
    """
    if isinstance(law, Law):
        return law
    if not isinstance(law, str):
        raise InputError(f"`law` must be a name or a jaxmort.Law, not {type(law).__name__}.")
    terms = [_named(name.strip()) for name in law.split("+")]
    return terms[0] if len(terms) == 1 else add(Law, *terms)


def is_built_in(law: Law) -> bool:
    """Whether the name alone brings back this very law."""
    try:
        return get_law(law.name) is law
    except InputError:
        return False


def _named(written: str) -> Law:
    stem, order = written, None
    if match := re.fullmatch(r"([^(]*)\((.*)\)", written):
        stem, order = match.groups()
    name = stem.strip().lower().replace("-", "_")
    if order is None and name in _BY_NAME:
        return _BY_NAME[name]
    for family in FAMILIES:
        if family.name == name:
            return family.member(order or "")
    aliases = [alias for law in _CATALOGUE for alias in law.aliases]
    aliases += [law.name for law in splines.LAWS]
    raise unknown("law", written, [*list_laws(), *aliases, *(f.pattern for f in FAMILIES)])
