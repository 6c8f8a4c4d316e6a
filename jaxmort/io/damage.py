"""Files that a library cannot read."""

from collections.abc import Iterator
from contextlib import contextmanager

from jaxmort.errors import InputError


@contextmanager
def reporting_damage(finding: str, remedy: str) -> Iterator[None]:
    """Turn any failure into an `InputError`: Arrow, openpyxl and pandas fail in every way."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{finding} ({error}). {remedy}") from None
