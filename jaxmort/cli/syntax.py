"""How lists, ranges and pairs are written on the command line."""

import argparse
import re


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


def pairs(text: str) -> dict[str, str]:
    split = [pair.rpartition("=") for pair in names(text)]
    if not all(name for name, _, _ in split):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE,NAME=VALUE")
    return {name.strip(): value.strip() for name, _, value in split}


def ties(text: str) -> dict[str, list[str]]:
    return {name: list(map(str.strip, keys.split("+"))) for name, keys in pairs(text).items()}


def bounds(text: str) -> dict[str, tuple[str | None, ...]]:
    return {
        name: tuple(end or None for end in pair.split(":")) for name, pair in pairs(text).items()
    }


def closing(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
