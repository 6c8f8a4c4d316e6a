"""The groups of a batch, padded to a few shapes and run side by side."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmort.engine.penalised.curvature import Layout
from jaxmort.engine.penalised.design import Design
from jaxmort.engine.penalised.model import Group, Penalty
from jaxmort.engine.penalised.ordering import Ordering, order, ranks
from jaxmort.engine.penalised.terms import Declaration, Term
from jaxmort.kernels.linear import LARGE
from jaxmort.runtime.blocks import as_block, map_blocks
from jaxmort.runtime.devices import Placement
from jaxmort.runtime.options import Tuning
from jaxmort.runtime.program import Program, Task, side_by_side

#: A core takes as many groups at a time as have about so many rows.
_ROWS_A_CORE = 256
#: A row whose curvature has more entries than this counts as several.
_ENTRIES_A_ROW = 96
#: Rows of padding that cost less than a program of another shape.
_SPARE_ROWS = 4000
#: Full tuning makes these programs no quicker.
TUNING = Tuning.LIGHT


class Arrays(NamedTuple):
    """A program's inputs or outputs, sorted by whether they belong to rows, coefficients, classes
    or groups. Outside the program, that is their first axis. Inside, the group is the first axis,
    and the row, coefficient or class is the last."""

    rows: Any = None
    coefficients: Any = None
    classes: tuple[Any, ...] = ()  # one entry for each penalty
    groups: Any = None
    #: Arrays by row, like `rows`, except that inside the program the rows are the second axis.
    data: Any = None


#: `kernel(static, common, groups, arrays)`, for a block of groups.
Kernel = Callable[[Any, Any, Group, Arrays], Arrays]


class _Shape(NamedTuple):
    """Some groups of one padded shape. The tables say what lies in each place; −1 is padding."""

    members: np.ndarray
    groups: Group
    rows: np.ndarray
    coefficients: np.ndarray
    classes: tuple[np.ndarray, ...]

    def spread(self, given: Arrays) -> Arrays:
        def last(table: np.ndarray, arrays: Any) -> Any:
            return jax.tree.map(lambda v: np.moveaxis(_take(v, table), 1, -1), arrays)

        return Arrays(
            last(self.rows, given.rows),
            last(self.coefficients, given.coefficients),
            tuple(map(last, self.classes, given.classes)),
            jax.tree.map(lambda values: values[self.members], given.groups),
            jax.tree.map(lambda values: _take(values, self.rows), given.data),
        )


class Batch:
    def __init__(self, declared: Declaration, placement: Placement) -> None:
        self.declared, self._placement = declared, placement
        sizes, ordering = np.bincount(declared.groups), order(declared)
        of_columns = np.arange(len(sizes)).repeat(len(declared.column_owner))
        #: The group of each coefficient; −1 for one that no row uses.
        self.owners = np.append(ordering.group, of_columns)
        self.coefficients = len(self.owners)
        self._shapes = [
            _shape(declared, ordering, members) for members in _alike(sizes, _weight(declared))
        ]

    def run(
        self,
        kernel: Kernel,
        static: Hashable,
        common: object,
        roots: tuple[np.ndarray, ...],
        given: Arrays,
    ) -> Arrays:
        """`roots` are those of the penalties' precisions: (classes, size, size)."""

        def run_shape(shape: _Shape) -> Arrays:
            plan = self._plan(shape)
            groups = shape.groups._replace(roots=shape.spread(Arrays(classes=roots)).classes)

            def run_block(part: tuple[Group, Arrays]) -> Arrays:
                return _program((kernel, static), common, *as_block(part, plan), tuning=TUNING)

            return map_blocks(run_block, (groups, shape.spread(given)), plan, None)

        jobs = [partial(run_shape, shape) for shape in self._shapes]
        return self._gather([jobs[0]()] if len(jobs) == 1 else side_by_side(*jobs))

    def begin(
        self,
        kernel: Kernel,
        static: Hashable,
        common: object,
        roots: tuple[np.ndarray, ...],
        given: Arrays,
        meanwhile: Task | None = None,
    ) -> None:
        """Have the programs made that `run` will need for arrays like these, without waiting."""
        for shape in self._shapes:
            lanes = self._plan(shape).lanes
            first = jax.tree.map(lambda values: values[:1], shape)
            groups = first.groups._replace(roots=first.spread(Arrays(classes=roots)).classes)
            block = jax.tree.map(
                lambda v, n=lanes: np.broadcast_to(v, (n, *v.shape[1:])),
                (groups, first.spread(given)),
            )
            with jax.default_device(self._placement.devices[0]):
                _program.begin((kernel, static), common, *block, tuning=TUNING, meanwhile=meanwhile)

    def _plan(self, shape: _Shape) -> Placement:
        count, rows = shape.rows.shape
        return plan_for(self._placement, count, rows * _weight(self.declared))

    def _gather(self, parts: list[Arrays]) -> Arrays:
        def joined(count: int, tables: list[np.ndarray], trees: list[Any]) -> Any:
            def one(*pieces: np.ndarray) -> np.ndarray:
                whole = np.zeros((count + 1, *pieces[0].shape[1:-1]), pieces[0].dtype)
                for table, piece in zip(tables, pieces, strict=True):
                    whole[table] = np.moveaxis(piece, -1, 1)
                return whole[:-1]

            return jax.tree.map(one, *trees)

        shapes, declared = self._shapes, self.declared
        back = np.argsort(np.concatenate([shape.members for shape in shapes]))
        return Arrays(
            joined(len(declared.groups), [s.rows for s in shapes], [p.rows for p in parts]),
            joined(
                self.coefficients, [s.coefficients for s in shapes], [p.coefficients for p in parts]
            ),
            tuple(
                joined(
                    len(own.groups), [s.classes[n] for s in shapes], [p.classes[n] for p in parts]
                )
                for n, own in enumerate(declared.penalties[: len(parts[0].classes)])
            ),
            jax.tree.map(lambda *pieces: np.concatenate(pieces)[back], *(p.groups for p in parts)),
        )


def plan_for(placement: Placement, groups: int, rows: int) -> Placement:
    """The placement for `groups` groups of `rows` rows each, in which a lane is a whole group."""
    room = _ROWS_A_CORE if placement.stride == 1 else placement.sized(groups * rows).lanes
    return placement._replace(lanes=max(room // rows, 1), chunks=1)


@partial(Program, label=lambda static: static[0].__name__.strip("_").replace("_", " "))
def _program(
    static: tuple[Kernel, Hashable], common: object, groups: Group, given: Arrays
) -> Arrays:
    return static[0](static[1], common, groups, given)


def _weight(declared: Declaration) -> int:
    return 1 << (declared.size**2 // _ENTRIES_A_ROW).bit_length()


def _alike(sizes: np.ndarray, weight: int) -> list[np.ndarray]:
    """The groups of each shape. Smaller ones join larger, unless that wastes too many rows."""
    distinct, index = np.unique(sizes, return_inverse=True)
    padded = np.array([_rounded(size) for size in distinct])[index]
    shapes: list[np.ndarray] = []
    largest = waste = 0
    for size in np.unique(padded)[::-1]:
        members = np.flatnonzero(padded == size)
        if shapes and (waste := waste + (largest - size) * len(members) * weight) <= _SPARE_ROWS:
            shapes[-1] = np.append(shapes[-1], members)
        else:
            shapes, largest, waste = [*shapes, members], size, 0
    return shapes


def _rounded(size: int | np.integer) -> int:
    """Up to 0, 1, 2, 4, 8, 16, 32, 48, 64, 96 and so on, and by quarters from 1,024."""
    power = 1 << max(int(size) - 1, 0).bit_length()
    step = power if power <= 32 else power // 4 if power <= 1024 else power // 8
    return -(-int(size) // step) * step


def _shape(declared: Declaration, ordering: Ordering, members: np.ndarray) -> _Shape:
    """The padded arrays of some groups. `Batch` fills in the roots of their `Group` later."""
    number = np.full(declared.groups.max() + 2, -1)
    number[members] = np.arange(len(members))
    given = len(declared.column_owner)
    dense = given if given <= declared.size else 1 << max(given - 1, 3).bit_length()
    layout = _layout(ordering, members, dense)
    in_border = layout.local + dense + ordering.place
    place = np.where(ordering.unit < 0, in_border, ordering.place * layout.units + ordering.unit)
    coefficients = _table(number[ordering.group], len(members), place, layout.coefficients)
    own = declared.indexed + members[:, None] * given + np.arange(given)
    coefficients[:, layout.local : layout.local + given] = own
    place = np.append(place, np.tile(layout.local + np.arange(given), len(number) - 1))
    rows = _table(number[declared.groups], len(members))
    whole = _design(declared.terms, declared.size, rows, place, layout)
    columns = np.pad(_take(declared.columns, rows).mT, [(0, 0), (0, dense - given), (0, 0)])
    owner = np.tile(np.pad(declared.column_owner, (0, dense - given)), (len(members), 1))
    whole = replace(whole, columns=columns, column_owner=owner.astype(np.int32))
    penalties, classes = [], []
    for each in declared.penalties:
        table = _table(number[each.groups[each.classes]], len(members))
        own = np.append(ranks(each.groups)[each.classes], -1)[table].astype("i4")
        spectrum = (
            None
            if each.spectrum is None
            else _take(
                np.append(each.spectrum, np.zeros(len(place) - len(each.spectrum))), coefficients
            )
        )
        differences = _design(each.terms, each.size, table, place, layout)
        penalties.append(Penalty(differences, own, each.is_learnt, spectrum))
        classes.append(_table(number[each.groups], len(members)))
    group = Group._make([whole, tuple(penalties), (), rows >= 0])
    return _Shape(members, group, rows, coefficients, tuple(classes))


def _layout(ordering: Ordering, members: np.ndarray, dense: int) -> Layout:
    """A layout with room for the largest of the groups in `members`."""
    border = dense + int(ordering.border[members].max())
    border += -border % 16 * (border > LARGE)  # so that similar sizes share a program
    units = max(_rounded(ordering.units[members].max()), 1) * (ordering.size > 0)
    return Layout(units, ordering.size, ordering.is_banded, border)


def _design(
    terms: list[Term], size: int, table: np.ndarray, place: np.ndarray, layout: Layout
) -> Design:
    """For the rows in a `table`, from the `place` of each coefficient. It has no dense terms."""
    shape = len(table), len(terms), table.shape[1]
    index, weight = np.zeros(shape, np.int32), np.zeros(shape)
    for slot, term in enumerate(terms):
        own = np.append(term.coefficient, -1)[table]
        index[:, slot] = np.append(place, 0)[own]
        weight[:, slot] = _take(np.broadcast_to(term.weight, term.coefficient.shape), table) * (
            own >= 0
        )
    none = weight[:, :0], index[:, :0, 0]
    design = Design(index, weight, *none, tuple(term.owner for term in terms), size, layout)
    if shape[1:] != (layout.size, layout.units) or layout.is_banded:
        return design
    is_plain = (index == np.arange(layout.local).reshape(shape[1:])) | (weight == 0)
    return replace(design, index=None) if is_plain.all() else design


def _table(
    group: np.ndarray, groups: int, place: np.ndarray | None = None, width: int | None = None
) -> np.ndarray:
    """A table of the indices of each group's items, padded with −1. Items whose `group` is −1 are
    left out. Without `place`, the items keep their order."""
    items = np.flatnonzero(group >= 0)
    own = ranks(group[items]) if place is None else place[items]
    table = np.full((groups, width or _rounded(own.max(initial=0) + 1)), -1)
    table[group[items], own] = items
    return table


def _take(values: np.ndarray, table: np.ndarray) -> np.ndarray:
    """The values that a table indexes, with zeros for its padding."""
    if not len(values):
        return np.zeros((*table.shape, *values.shape[1:]), values.dtype)
    found = values[table]
    found[table < 0] = 0
    return found
