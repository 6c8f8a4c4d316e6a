"""The catalogue of laws."""

from ...errors import InputError, unknown
from ..law import Law
from . import adult, heligman_pollard, old_age, whole_life

_CATALOGUE = (*adult.LAWS, *old_age.LAWS, *whole_life.LAWS, *heligman_pollard.LAWS)
_BY_NAME = {name.lower(): law for law in _CATALOGUE for name in (law.name, *law.aliases)}


def list_laws() -> list[str]:
    """The names of the built-in laws."""
    return [law.name for law in _CATALOGUE]


def get_law(law: str | Law) -> Law:
    """A built-in law by its name, in any letter case.

    >>> get_law("makeham").parameters
    ('a', 'b', 'c')
    """
    if isinstance(law, Law):
        return law
    if not isinstance(law, str):
        raise InputError(f"`law` must be a name or a jaxmort.Law, not {type(law).__name__}.")
    name = law.strip().lower().replace("-", "_")
    if name not in _BY_NAME:
        raise unknown("law", law, list_laws())
    return _BY_NAME[name]
