"""Bytes as text, or the reason why they are not."""

import codecs
import re

from jaxmort.errors import DataWarning, InputError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"%PDF": "a PDF document",
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"BZh9": "packed with bzip2",
    b"\xfd7zXZ": "packed with xz",
    b"7z\xbc\xaf": "a 7z archive",
    b"RDX": "an R data file",
    b"version https://git-lfs": "a Git LFS pointer",
}
_WEB_PAGE = re.compile(r"<(!doctype html|html|head|body|script|meta|title|table|form|div)\b", re.I)


def marked_encoding(data: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by the zero bytes of UTF-16."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2], data[1:200:2]
    for zeros, letters, encoding in (odd, even, "utf-16-le"), (even, odd, "utf-16-be"):
        if 2 * zeros.count(0) > len(zeros) and 0 not in letters:
            return encoding
    return None


def decode(data: bytes, encoding: str | None, origin: str) -> str:
    """The text of a file, with plain line ends."""
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"This is {kind}, not a table to read. Save it as CSV or .xlsx.")
    known = marked_encoding(data) or encoding
    try:
        text = data.decode(known or "utf-8")
    except UnicodeError as error:
        if known:
            raise InputError(
                f"The file is not {known} text ({error}). Name its encoding with the `encoding` "
                "option, or save it as UTF-8."
            ) from None
        text = _guess(data, origin)
    _refuse_binary("\0" in text)
    text = text.lstrip("\ufeff").rstrip("\x1a")
    opening = text[:4096].lstrip()
    if opening.startswith("<") and _WEB_PAGE.search(opening) and "<XTbML" not in opening:
        raise InputError(
            "This is a web page, not a table: most likely a login or error page saved in place "
            "of the data. Log in and download the file again."
        )
    if not text or text.isspace():
        raise InputError("The file is empty.")
    return re.sub(r"\r*\n|\r", "\n", text) if "\r" in text else text


def _guess(data: bytes, origin: str) -> str:
    _refuse_binary(b"\0" in data)
    try:
        text = data.decode("cp1252")
    except UnicodeError:
        raise InputError(
            "The file is neither UTF-8 nor Windows-1252 text. Name its encoding with the "
            "`encoding` option, or save it as UTF-8."
        ) from None
    # Code pages agree on spaces and dashes; only letters and rarer signs are in doubt.
    if doubtful := re.search(r"[^\x00-\x7f\u00a0–—‘’“”…‰©]\w{0,20}", text):
        before = re.split(r"\W", text[max(doubtful.start() - 20, 0) : doubtful.start()])[-1]
        warn(
            f"{origin} is not UTF-8 and was read as Windows-1252, which gives "
            f"{before + doubtful[0]!r}. If that is wrong, use the `encoding` option.",
            DataWarning,
        )
    return text


def _refuse_binary(has_zeros: bool) -> None:
    if has_zeros:
        raise InputError("This is not text, xlsx or Parquet, or it is damaged. Save it as CSV.")
