"""The error and the warnings that users can catch or filter."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """A file, frame or argument cannot be used. The message names the cause and the remedy."""


class MortalityWarning(UserWarning):
    """The base of every warning that jaxmort gives."""


class FitWarning(MortalityWarning):
    """Some schedules have no trustworthy result; their `status` says why."""


class DataWarning(MortalityWarning):
    """Part of the input was left out, or looks like a mistake."""


def warn(message: str, category: type[MortalityWarning]) -> None:
    """A warning that points at the user's own line, however deep in the package it arises."""
    frame, level, package = sys._getframe(), 1, os.path.dirname(__file__) + os.sep
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def unknown(kind: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that does not exist, with the nearest ones that do."""
    names = {str(option).lower(): str(option) for option in known}
    nearest = difflib.get_close_matches(str(name).lower(), names, n=3, cutoff=0.6)
    if nearest:
        advice = f"Did you mean {' or '.join(repr(names[option]) for option in nearest)}?"
    else:
        advice = f"Choose from: {', '.join(names.values())}."
    return InputError(f"Unknown {kind} {name!r}. {advice}")
