"""How lists, ranges and pairs are written on the command line."""

import argparse
import re
from typing import Any


def names(text: str) -> list[str]:
    """Names between commas. A comma inside brackets, as in gm(2,3), is part of its name."""
    return [name.strip() for name in re.split(r",(?![^(]*\))", text) if name.strip()]


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def devices(text: str) -> str | list[int]:
    return list(map(int, names(text))) if re.fullmatch(r"[\d, ]*", text) else text


def ages(text: str) -> tuple[float, float]:
    match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*(?:[-–:,]\s*(\d+(?:\.\d+)?)?|\+)\s*", text)
    if match is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a range such as 30-95 or 80+")
    return float(match[1]), float(match[2] or "inf")


def years(text: str) -> list[int]:
    spans = [re.fullmatch(r"(\d{1,4})(?:\s*[-–]\s*(\d{1,4}))?", name) for name in names(text)]
    ends = [(int(span[1]), int(span[2] or span[1])) for span in spans if span]
    if len(ends) < len(spans) or any(last < first for first, last in ends):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 1918,2020-2022")
    return [year for first, last in ends for year in range(first, last + 1)]


def pairs(text: str) -> dict[str, str]:
    split = [pair.rpartition("=") for pair in names(text)]
    if not all(name for name, _, _ in split):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE,NAME=VALUE")
    return {name.strip(): value.strip() for name, _, value in split}


def formulas(text: str) -> dict[str, str]:
    """A formula may hold = and commas, within brackets."""
    split = [pair.partition("=") for pair in re.split(r"[,;](?=\s*\w+\s*=(?!=))(?![^()]*\))", text)]
    if not all(name.strip() and formula.strip() for name, _, formula in split):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=FORMULA,NAME=FORMULA")
    return {name.strip(): formula.strip() for name, _, formula in split}


class Merge(argparse.Action):
    """An option of pairs that may be given several times."""

    def __call__(self, _: Any, namespace: Any, values: Any, __: Any = None) -> None:
        setattr(namespace, self.dest, (getattr(namespace, self.dest) or {}) | values)


def ties(text: str) -> dict[str, list[str]]:
    return {name: list(map(str.strip, keys.split("+"))) for name, keys in pairs(text).items()}


def bounds(text: str) -> dict[str, tuple[str | None, ...]]:
    return {
        name: tuple(end or None for end in pair.split(":")) for name, pair in pairs(text).items()
    }


def number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def penalty(text: str) -> float | tuple[float, ...]:
    values = tuple(map(float, text.split(",")))
    return values[0] if len(values) == 1 else values
