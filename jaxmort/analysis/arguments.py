"""Checks of the arguments that several functions take."""

import numbers

from jaxmort.errors import InputError


def check_share(argument: str, value: float, example: float) -> None:
    if not isinstance(value, numbers.Real) or not 0 < value < 1:
        raise InputError(f"{argument} must lie between 0 and 1, such as {example}, not {value!r}.")


def check_count(argument: str, value: int, most: int) -> None:
    if not isinstance(value, numbers.Integral) or not 0 <= value <= most:
        raise InputError(f"{argument} must be a whole number from 0 to {most}, not {value!r}.")
