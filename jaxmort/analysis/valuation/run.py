"""The valuation of many members, a part at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxmort.analysis.tables.span import Span
from jaxmort.analysis.valuation.basis import Basis
from jaxmort.analysis.valuation.benefit import Benefit
from jaxmort.analysis.valuation.interest import Interest
from jaxmort.analysis.valuation.lives import Lives
from jaxmort.analysis.valuation.program import Common, Output, People, Recipe, the_valuation
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.kernels.course import padded
from jaxmort.kernels.grid import EXACT, HORIZON, ROOM, STRAIGHT_FROM, TIGHT, make_grid
from jaxmort.kernels.tables.valuation import INSTANT, Terms
from jaxmort.runtime.blocks import map_schedules
from jaxmort.runtime.devices import Placement, place
from jaxmort.tracing import own_arithmetic

#: `_VALUES` members are valued at once. For derivatives, a part holds `_PART` years of age over all
#: its members.
_VALUES, _PART = 2**17, 2**21
#: Members in lockstep. At a power of two, their rows would compete for one part of the cache.
_LANES = 136
#: The tracks, or cohort diagonals of a surface of rates, that one call of a program holds.
TRACKS = 2048
#: A life is followed until a payment of 1 is worth under `_NEGLIGIBLE`, for at most `_MOST_ROWS`
#: years.
_NEGLIGIBLE, _MOST_ROWS = 1e-10, 2048
#: The share of a book's value beyond the curve of interest that calls for a warning.
_MUCH_BEYOND = 0.05


@dataclass(frozen=True)
class Valuation:
    lives: Lives
    benefit: Benefit
    interest: Interest
    basis: Basis
    #: For each member: the age at which the benefit has ended for each of its lives, the years of
    #: age for which they are followed, and the value.
    needed: np.ndarray
    rows: np.ndarray
    value: np.ndarray

    @classmethod
    def of(
        cls, lives: Lives, benefit: Benefit, interest: Interest, basis: Basis, needed: np.ndarray
    ) -> "Valuation":
        count = len(lives.members)
        found = cls(lives, benefit, interest, basis, needed, np.zeros(count, int), np.zeros(count))
        found._refuse_other_years()
        rows = ROOM
        if found.placement.is_tuned:  # worth a program for its own ages
            span = (np.minimum(needed + 1, HORIZON) - np.floor(lives.age)).max() + 2
            rows = TIGHT * max(int(np.ceil(span / TIGHT)), 2)
        waiting, beyond = np.arange(count), np.zeros(count)
        while len(waiting):
            if rows > _MOST_ROWS:
                raise InputError(
                    f"The value of {lives.name(waiting[0])} has no limit, as neither deaths nor "
                    "interest wear it down. Check the oldest rates and `growth`, or give a `term`."
                )
            found.rows[waiting], unfinished = rows, []
            for own, (value, later, left_out) in found.run(Output.VALUE, waiting):
                found.value[own], beyond[own] = value, later
                unfinished.append(own[left_out > _NEGLIGIBLE])
            waiting = np.concatenate(unfinished)
            rows = ROOM if rows < ROOM else 4 * rows
        found._refuse_gaps()
        found.value[:] *= benefit.amount
        if (later := beyond @ benefit.amount) > _MUCH_BEYOND * found.value.sum():
            warn(
                f"The curve of interest ends at {interest.term[-1]:g} years. Its last spot rate "
                f"is used for the {later / found.value.sum():.0%} of the value that comes later.",
                DataWarning,
            )
        return found

    @property
    def placement(self) -> Placement:
        curves = self.basis.curves
        own = place() if curves is None else curves.state.problem.placement
        lanes = own.lanes if own.has_chosen_lanes else max(own.lanes, _LANES)
        return own._replace(lanes=lanes, work=len(self.rows))

    def people(self, members: np.ndarray) -> np.ndarray:
        """(lives of a member, members): their places among the lives."""
        return np.arange(0, len(self.lives.age), len(self.rows))[:, None] + members

    def tracks(self, people: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `Surfaces.tracks`."""
        surfaces, series = self.basis.surfaces, self.basis.series
        assert surfaces is not None
        assert series is not None
        return surfaces.tracks(series[people], self.lives.age[people], self.lives.year)

    def run(
        self, output: Output, members: np.ndarray, interest: Interest | None = None
    ) -> Iterator[tuple[np.ndarray, Any]]:
        """Some of these members at a time, with the results for an amount of 1."""
        for rows in pd.unique(self.rows[members]):
            alike = members[self.rows[members] == rows]
            size = _VALUES if output is Output.VALUE else _PART // rows
            for start in range(0, len(alike), size):
                yield from self._parts(output, alike[start : start + size], interest)

    def _parts(
        self, output: Output, members: np.ndarray, interest: Interest | None
    ) -> Iterator[tuple[np.ndarray, Any]]:
        rows, surfaces = self.rows[members[0]], self.basis.surfaces
        if surfaces is None:
            yield members, self.evaluate(output, members, rows, None, interest)
            return
        number, share = self.tracks(self.people(members))
        track, used = pd.factorize(number.ravel())
        if len(used) > TRACKS:
            for half in np.array_split(members, 2):
                yield from self._parts(output, half, interest)
            return
        tracks = surfaces.values[surfaces.within(used, rows)], track.reshape(number.shape), share
        yield members, self.evaluate(output, members, rows, tracks, interest)

    def evaluate(
        self,
        output: Output,
        members: np.ndarray,
        rows: int,
        tracks: tuple[np.ndarray, np.ndarray, np.ndarray] | None,
        interest: Interest | None = None,
    ) -> Any:
        """Run the program for some members. `tracks` holds the values along each track, each life's
        two places among those tracks, and its share of the later one."""
        basis, terms, interest = self.basis, self.benefit.terms, interest or self.interest
        state = basis.curves.state if basis.curves else None
        recipe = Recipe(
            *(output, state.model if state else None, basis.make_table, basis.scales_q),
            *(self.benefit.on_death, int(rows), 2 + bool(np.any(terms.phase))),
            has_trend=output is Output.RISK and basis.projection is not None,
        )
        offset = state.problem.offset if state else None
        childhood = None
        keeps_first_year = Span(state.problem, 0).layout.keeps_first_year if state else np.False_
        if state and offset is None and self._youngest < STRAIGHT_FROM:
            childhood = make_grid(np.arange(STRAIGHT_FROM))
        with own_arithmetic():  # once on the device, they are not copied for each block
            values = tracks and jax.device_put(padded(tracks[0], (TRACKS, rows)))
        common = Common(
            Terms._make(None if own is None or np.ndim(own) else np.float64(own) for own in terms),
            *(self.benefit.instalments, interest.discount(recipe.years), interest.term[-1]),
            np.float64(EXACT if offset is None else offset),
            keeps_first_year if self._youngest < 1 else None,
            *(childhood, values),
        )
        people = [
            self._people(own, tracks and (tracks[1][life].astype(np.int32), tracks[2][life]))
            for life, own in enumerate(self.people(members))
        ]
        own = Terms._make(own[members] if np.ndim(own) else None for own in terms)
        return map_schedules(
            the_valuation,
            recipe,
            common,
            (people, own),
            self.placement,
            is_repeated=True,
            is_batched=True,
        )

    @cached_property
    def _youngest(self) -> float:
        return self.lives.age.min()

    def _people(self, lives: np.ndarray, track: tuple[np.ndarray, np.ndarray] | None) -> People:
        basis, age, needed = self.basis, self.lives.age[lives], self.needed[lives]
        birthday = np.floor(age + INSTANT)
        oldest = np.maximum(np.minimum(basis.oldest[lives], np.ceil(needed) - 1), birthday)
        return People(
            *(birthday, np.maximum(age - birthday, 0), basis.sex[lives], basis.open_age[lives]),
            *(
                oldest,
                needed,
                basis.curves and list(basis.curves.theta(lives).T),
                *(track or (None, None)),
            ),
        )

    def _refuse_other_years(self) -> None:
        surfaces, series, lives = self.basis.surfaces, self.basis.series, self.lives
        if surfaces is None or surfaces.first_year is None or series is None:
            return
        first, last = (
            surfaces.first_year[series],
            (surfaces.first_year + surfaces.years - 1)[series],
        )
        for life in np.flatnonzero(first > (lives.year or 0) + INSTANT):
            raise InputError(
                f"The basis starts in {first[life]:g} for {lives.name(life)}, after the `year` of "
                "the valuation. Value from that year on, or forecast from earlier fits."
            )
        ageing = np.ceil(self.needed) - 1 - np.floor(lives.age + INSTANT)
        wanted = surfaces.last_years(self.tracks(np.arange(len(series)))[0][:, 1], series, ageing)
        if np.any(is_late := wanted > last + INSTANT):
            life, end = np.argmax(np.where(is_late, wanted, 0)), np.ceil(wanted[is_late].max())
            remedy = (
                f"Forecast to {end:g}" if self.basis.projection else "Extend it, or select one year"
            )
            raise InputError(
                f"The basis ends in {last[life]:g}, but {lives.name(life)} needs rates until "
                f"{end:g} ({is_late.sum():,} lives outlast it). {remedy}."
            )

    def _refuse_gaps(self) -> None:
        for member in np.flatnonzero(~np.isfinite(self.value)):
            if self.basis.curves is not None or self.basis.surfaces is None:
                raise InputError(
                    f"The law is negative or undefined at some age that {self.lives.name(member)} "
                    "can reach. Choose another law, or fit older ages."
                )
            people, surfaces = self.people(np.array([member]))[:, 0], self.basis.surfaces
            later = np.arange(self.rows[member])
            ages = np.floor(self.lives.age[people] + INSTANT)[:, None] + later
            rates = surfaces.values[surfaces.within(self.tracks(people)[0], len(later))].sum(axis=1)
            life, row = np.argwhere(np.isnan(rates) & (ages < self.needed[people, None]))[0]
            raise InputError(
                f"The basis has no rate at age {ages[life, row]:g}, which "
                f"{self.lives.name(people[life])} can reach. Fill it in, fit a law, or close "
                "the table from that age with jaxmort.life_table(data, close='kannisto')."
            )
