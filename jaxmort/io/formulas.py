"""Text that a spreadsheet would run as a formula, made safe in CSV and restored on reading."""

import re

# Apostrophes already there are matched too, so that `unescape` undoes `escape` for any text.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@])")
_SIGNED_NUMBER = re.compile(r"[+-][0-9]+(?:\.[0-9]+)?")


def escape(text: str) -> str:
    """An apostrophe before anything that starts like a formula."""
    return f"'{text}" if _is_risky(text) else text


def unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and _is_risky(text[1:]) else text


def _is_risky(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _SIGNED_NUMBER.fullmatch(text)
