"""Which coefficients make up units, and which the border: the choice that factors most cheaply."""

from typing import NamedTuple

import numpy as np

from jaxmort.engine.penalised.terms import Declaration

#: A step in the small matrices of units takes this many times longer than one in a large matrix.
_SMALL = 8


class Ordering(NamedTuple):
    """Arrays have an entry for each indexed coefficient, unless they say otherwise."""

    group: np.ndarray  # −1 if no row uses it
    unit: np.ndarray  # within its group; −1 in the border
    place: np.ndarray  # within its unit, or within the border
    units: np.ndarray  # by group
    border: np.ndarray  # by group, without the dense terms
    size: int  # of the largest unit
    is_banded: bool

    def cost(self, dense: int) -> float:
        size, border = float(self.size), self.border + float(dense)
        own = _SMALL * size**2 * (1 + 2 * self.is_banded) * (size + border) + size * border**2
        return float(np.sum(self.units * own + border**3))


def order(declared: Declaration) -> Ordering:
    """The cheapest ordering. Each term is tried in turn, by making a unit of the rows that share
    one of its coefficients."""
    group = np.full(declared.indexed + 1, -1)
    for term in declared.terms:
        group[term.coefficient] = declared.groups
    patterns = {
        np.where(t.coefficient < 0, 1, t.coefficient - t.coefficient.max()).tobytes(): t
        for t in declared.terms
    }
    units = [term.coefficient for term in patterns.values()] or [declared.groups]
    tries = [_with_units(declared, group[:-1], each) for each in units]
    return min(tries, key=lambda ordering: ordering.cost(len(declared.column_owner)))


def ranks(labels: np.ndarray) -> np.ndarray:
    """The place of each entry among those with its label."""
    in_order, counts = np.argsort(labels, kind="stable"), np.bincount(labels)
    found = np.empty(len(labels), int)
    found[in_order] = np.arange(len(labels)) - np.repeat(np.cumsum(counts) - counts, counts)
    return found


def _with_units(declared: Declaration, group: np.ndarray, labels: np.ndarray) -> Ordering:
    """`labels` give the unit of each row."""
    count, label = declared.groups.max() + 1, np.full(len(group) + 1, -1)
    for term in declared.terms:
        has_term = term.coefficient >= 0
        own, wanted = term.coefficient[has_term], labels[has_term]
        label[own] = wanted
        if np.any(label[own] != wanted):  # some coefficient spans several units
            label[own] = -1
    is_local = label[:-1] >= 0
    _, first, number = np.unique(label[:-1][is_local], return_index=True, return_inverse=True)
    unit = np.full(len(label), -1)
    unit[:-1][is_local] = ranks(group[is_local][first])[number]
    # A penalty that reaches across several units is tridiagonal in blocks of that many.
    reach = 0
    for penalty in declared.penalties:
        # The coefficients of dense terms, which come after these, are in the border.
        touched = np.stack([unit[np.minimum(t.coefficient, len(group))] for t in penalty.terms])
        lowest = np.min(touched, axis=0, where=touched >= 0, initial=len(unit))
        reach = max(reach, int(np.max(touched.max(axis=0) - lowest, initial=0)))
    unit, is_border = unit[:-1] // max(reach, 1), ~is_local & (group >= 0)
    units, place = np.zeros(count, int), np.zeros(len(group), int)
    np.maximum.at(units, group[is_local], unit[is_local] + 1)
    place[is_local] = ranks((np.cumsum(units) - units)[group[is_local]] + unit[is_local])
    place[is_border] = ranks(group[is_border])
    border = np.bincount(group[is_border], minlength=count)
    return Ordering(
        group, unit, place, units, border, int(place[is_local].max(initial=-1)) + 1, reach > 0
    )
