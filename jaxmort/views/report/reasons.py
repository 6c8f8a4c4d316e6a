"""The causes that the fits' messages name, found by their form and not by their wording."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

_NUMBER = r"(?<![\w.])[-+]?(?:(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d+)?(?:e[-+]?\d+)?|inf|nan)(?!\w)"
#: A list or a range counts as one. The orders in a name such as `gm(1,2)` are no numbers.
_NUMBERS = re.compile(rf"\w\([\d, ]+\)|({_NUMBER}(?:(?:, | and | to |[-–]){_NUMBER})*)")
_CLAUSE_END = re.compile(r"; (?![^()]*\))")
_COMMAND = re.compile(r"(try|check|use|give|fit|set|choose|add|leave|widen|see) ")
_SINGULAR = {"are": "is", "have": "has", "were": "was"}


class Reason(NamedTuple):
    label: str  # with "…" for each number that varies
    #: The mildest of the statuses that it comes with: a bound that good fits reach is no failure.
    status: int
    messages: list[int]  # the places of those that name it


def reasons(
    messages: Sequence[str], code: np.ndarray, status: np.ndarray, parameters: Sequence[str]
) -> list[Reason]:
    """`code` gives each schedule's place in `messages`."""
    mildest = np.full(len(messages), status.max())
    np.minimum.at(mildest, code, status)
    alike: dict[tuple[str, ...], list[tuple[int, list[str]]]] = {}
    for place, message in enumerate(messages):
        for cause in _causes(message, parameters):
            pieces = _pieces(cause)
            alike.setdefault(tuple(map(_in_singular, pieces[::2])), []).append((place, pieces))
    found = []
    for examples in alike.values():
        places, wordings = zip(*examples, strict=True)
        label = "".join(
            "…" if index % 2 and len(set(own)) > 1 else max(own, key=len)
            for index, own in enumerate(zip(*wordings, strict=True))
        )
        found.append(Reason(label, int(mildest[list(places)].min()), sorted(set(places))))
    return found


def _causes(message: str, parameters: Sequence[str]) -> Iterator[str]:
    """The clauses that are not advice. One that lists parameters stands for a cause for each."""
    name = rf"\b(?:{'|'.join(map(re.escape, parameters))})\b"
    for index, clause in enumerate(filter(None, _CLAUSE_END.split(message))):
        if index and _COMMAND.match(clause):
            continue
        if listed := re.search(rf"{name}(?:, {name})+", clause):
            before, after = clause[: listed.start()], clause[listed.end() :]
            yield from (before + own + after for own in listed[0].split(", "))
        else:
            yield clause


def _pieces(cause: str) -> list[str]:
    """Words and numbers in turn, beginning and ending with words."""
    cuts = [end for found in _NUMBERS.finditer(cause) if found[1] for end in found.span()]
    return [cause[start:end] for start, end in itertools.pairwise([0, *cuts, len(cause)])]


def _in_singular(words: str) -> str:
    """Roughly, but alike for "1 age is" and "2 ages are"."""
    return re.sub(r"[a-z]{2,}", lambda word: _SINGULAR.get(word[0], word[0]).rstrip("s"), words)
