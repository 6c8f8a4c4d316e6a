"""Families of laws, whose names carry their order: `gm(2,3)`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from jaxmort.errors import InputError
from jaxmort.kernels.law import Law


@dataclass(frozen=True)
class Family:
    """`build(name, *order)` makes the member of that name. The whole numbers of an order add up
    to between `fewest` and `most`."""

    name: str
    arguments: tuple[str, ...]
    build: Callable[..., Law]
    text: str
    source: str
    most: int
    fewest: int = 1

    @property
    def pattern(self) -> str:
        return f"{self.name}({','.join(self.arguments)})"

    @property
    def limit(self) -> str:
        return f"{' + '.join(self.arguments)} from {self.fewest} to {self.most}"

    def member(self, order: str) -> Law:
        """The law whose order is written as "2,3": always the same object."""
        words = [word.strip() for word in order.split(",")]
        numbers = tuple(int(word) for word in words if word.isdecimal() and len(word) < 9)
        is_whole = len(numbers) == len(words) == len(self.arguments)
        if not is_whole or not self.fewest <= sum(numbers) <= self.most:
            raise InputError(
                f"There is no law {self.name}({order}). Write {self.pattern} in whole numbers, "
                f"with {self.limit}."
            )
        return _member(self, numbers)


@cache
def _member(family: Family, order: tuple[int, ...]) -> Law:
    return family.build(f"{family.name}({','.join(map(str, order))})", *order)
