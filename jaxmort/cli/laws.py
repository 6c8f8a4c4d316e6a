"""`jaxmort laws`."""

import argparse
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jaxmort.kernels.definition import Definition
    from jaxmort.kernels.law import Law

HELP = "list the laws, or describe one"
EXAMPLES = """\
jaxmort laws
jaxmort laws HP3
jaxmort laws "gm(1,3)+hump"
jaxmort laws --markdown"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("name", nargs="?", metavar="NAME", help="a law to describe in full")
    choice.add_argument("--markdown", action="store_true", help="describe all laws in a table")


def run(arguments: argparse.Namespace) -> None:
    from jaxmort.kernels.laws import get_law

    if arguments.name is not None:
        lines = _description(get_law(arguments.name))
    else:
        lines = _markdown() if arguments.markdown else _listing()
    print("\n".join(lines))


def _listing() -> Iterator[str]:
    from jaxmort.kernels.laws import FAMILIES, get_law, list_laws

    rows = [("law", "usual ages", "formula")]
    rows += [(law.name, _ages(law), law.text) for law in map(get_law, list_laws())]
    rows += [(family.pattern, "", f"{family.text}; {family.limit}") for family in FAMILIES]
    width = max(len(name) for name, _, _ in rows)
    for name, ages, text in rows:
        yield f"{name:{width}}  {ages:10}  {text}"
    yield "\nHazards add, as in makeham+hump. `jaxmort laws NAME` gives a law's bounds and source."


def _description(law: "Law") -> Iterator[str]:
    facts = {
        "law": law.name,
        "other names": ", ".join(law.aliases),
        "formula": law.text,
        "parameters": ", ".join(law.parameters),
        "bounds": _bounds(law),
        "searched as": _search(law),
        "usual ages": _ages(law),
        "source": law.source,
    }
    return (f"{label:13}{text}" for label, text in facts.items() if text)


def _markdown() -> Iterator[str]:
    from jaxmort.kernels.laws import FAMILIES, get_law, list_laws

    yield "| Law and other names | Formula | Bounds | Usual ages | Source |\n|---|---|---|---|---|"
    for law in map(get_law, list_laws()):
        names = ", ".join(f"`{name}`" for name in (law.name, *law.aliases))
        bounds = ". Searched as: ".join(filter(None, [_bounds(law) or "none", _search(law)]))
        yield _row(names, law.text, bounds, _ages(law), law.source)
    yield "\n| Family | Formula | Orders | Source |\n|---|---|---|---|"
    for family in FAMILIES:
        yield _row(f"`{family.pattern}`", family.text, family.limit, family.source)


def _row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def _ages(law: "Law") -> str:
    return "all" if law.ages is None else "{:g}–{:g}".format(*law.ages)


def _search(law: "Law") -> str:
    """The working parameters, which a fit's message may name, and their bounds."""
    if law.working is None:
        return ""
    inner = law.working(*(law.ages or (0, 100))).law
    return "; ".join(filter(None, [inner.text, _bounds(inner, but=law.parameters)]))


def _bounds(law: "Definition", but: tuple[str, ...] = ()) -> str:
    def written(name: str, lower: float, upper: float) -> str:
        if lower == upper:
            return f"{name} = {lower:g}"
        if upper == math.inf:
            sign = ">" if lower == 0 and name in (law.log_scale or ()) else "≥"
            return "" if lower == -math.inf else f"{name} {sign} {lower:g}"
        return f"{name} ≤ {upper:g}" if lower == -math.inf else f"{name} in [{lower:g}, {upper:g}]"

    limits = (written(name, *law.limits(name)) for name in law.parameters if name not in but)
    return ", ".join(filter(None, limits))
