"""The report: one HTML file that holds its own style, script and data."""

import base64
import hashlib
import html
import json
from importlib.resources import files
from string import Template

from jaxmort.errors import InputError
from jaxmort.fitting.state import FitState
from jaxmort.io.atomic import atomic_path
from jaxmort.io.paths import PathLike, as_path, check_writable
from jaxmort.views.report.contents import contents

_SCRIPTS = (
    *("data.js", "chart.js", "saving.js", "detail.js", "search.js", "filters.js", "effects.js"),
    *("trend.js", "main.js"),
)


def check_path(path: PathLike) -> None:
    """Refuse, before the long work, a path that cannot be written or is meant for other data."""
    if as_path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report is a web page, so its name must end in .html: {path}.")
    check_writable(path)


def write_report(fits: FitState, path: PathLike) -> None:
    check_path(path)
    page = _page(fits)
    with atomic_path(path) as draft:
        draft.write_bytes(page.encode("utf-8", "xmlcharrefreplace"))


def _page(fits: FitState) -> str:
    script, style = "\n".join(map(_asset, _SCRIPTS)), _asset("style.css")
    # With no "<" in the data, no key can close the element that holds them.
    data = json.dumps(contents(fits), allow_nan=False, separators=(",", ":")).replace(
        "<", r"\u003c"
    )
    return Template(_asset("page.html")).substitute(
        law=html.escape(fits.settings.label),
        style=style,
        data=data,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _asset(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")
