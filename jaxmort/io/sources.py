"""The data files under some paths: on disk, gzipped or inside zip archives."""

import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path, PurePath
from typing import IO

from jaxmort.errors import InputError
from jaxmort.io.limits import check_size
from jaxmort.io.paths import PathLike, as_path

HEAD_BYTES = 2048
GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
_ENDINGS = (
    ".csv",
    ".tsv",
    ".txt",
    ".tab",
    ".dat",
    ".parquet",
    ".pq",
    ".xlsx",
    ".xlsm",
    ".xls",
    ".xml",
)
_PACKING_FAULTS = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, EOFError)

Paths = PathLike | Iterable[PathLike]


class NothingToFit(InputError):
    """A sound file with no table by age. In a folder it is passed over; named, it is an error."""


@dataclass(frozen=True)
class Source:
    """One file to read."""

    path: Path
    member: str | None  # its name inside the archive at `path`
    is_named: bool  # by the user, as opposed to found in a folder or archive
    head: bytes  # its first bytes, by which to tell what it is without reading it all

    def __str__(self) -> str:
        return str(self.path if self.member is None else f"{self.path}/{self.member}")

    @property
    def place(self) -> PurePath:
        return PurePath(os.path.abspath(self.path), self.member or "")

    @property
    def stem(self) -> str:
        return PurePath(self.place.name.removesuffix(".gz")).stem

    def read(self) -> bytes:
        """The unpacked content."""
        if self.member is None:
            check_size(os.path.getsize(self.path))
            data = self.path.read_bytes()
        else:
            with zipfile.ZipFile(self.path) as archive:
                entry = archive.getinfo(self.member)
                check_size(entry.file_size, entry.compress_size)
                with archive.open(self.member) as file:
                    data = _read_within_limit(file, entry.compress_size)
        if data.startswith(GZIP):
            with gzip.open(io.BytesIO(data)) as unpacked:
                return _read_within_limit(
                    unpacked, min(len(data), os.path.getsize(self.path) or len(data))
                )
        return data


@contextmanager
def blaming(origin: object) -> Iterator[None]:
    """Put the file's name before any complaint, and turn faults of the file into complaints."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{origin}: {error}") from None
    except _PACKING_FAULTS as error:
        raise InputError(f"{origin}: The file is damaged ({error}). Get it again.") from None
    except OSError as error:
        raise InputError(f"{origin}: Cannot read the file ({error.strerror or error}).") from None


def list_sources(paths: Iterable[Paths], pattern: str | None = None) -> list[Source]:
    """Every data file under the paths, once. `pattern` picks among those in folders and zips."""
    found: dict[tuple[str, str | None], Source] = {}
    for path in _flatten(paths):
        if not os.path.exists(path):
            raise InputError(f"{path} does not exist. Check its name and folder.")
        sources = [s for s in _under(path) if s.is_named or _matches(s, pattern)]
        if not sources:
            wanted = f"matching {pattern!r}" if pattern else f"({', '.join(_ENDINGS[:3])}, ...)"
            raise InputError(f"{path} holds no data files {wanted}.")
        for source in sources:
            found.setdefault((os.path.realpath(source.path), source.member), source)
    if not found:
        raise InputError("Name at least one file or folder to read.")
    return list(found.values())


def _flatten(paths: Iterable[Paths]) -> Iterator[Path]:
    for item in paths:
        is_list = isinstance(item, Iterable) and not hasattr(item, "shape")
        is_one = not is_list or isinstance(item, str | bytes | io.IOBase)
        for path in [item] if is_one else item:  # type: ignore[union-attr]
            checked = as_path(path, "Expected the path of a file or folder")
            if "://" in str(path):
                raise InputError(f"{path} is a web address. Download the file and give its path.")
            yield checked


def _under(path: Path) -> Iterator[Source]:
    if not path.is_dir():
        yield from _open(path, is_named=True)
        return

    def refuse(error: OSError) -> None:
        raise InputError(f"Cannot list {error.filename}: {error.strerror}.")

    seen = set()
    for folder, folders, files in os.walk(path, onerror=refuse, followlinks=True):
        seen.add(os.path.realpath(folder))
        fresh = [f for f in folders if os.path.realpath(os.path.join(folder, f)) not in seen]
        folders[:] = sorted(name for name in fresh if not _is_hidden(name))
        for name in sorted(files):
            if _is_data(name) or (name.lower().endswith(".zip") and not _is_hidden(name)):
                yield from filter(_may_be_table, _open(Path(folder, name), is_named=False))


def _open(path: Path, is_named: bool) -> list[Source]:
    with blaming(path):
        if path.exists() and not path.is_file():  # a pipe can be read only once
            return [Source(path, None, True, b"")] if is_named else []
        with path.open("rb") as file:
            head = _head(file)
        if head.startswith(ZIP):
            return _members(path) or [Source(path, None, is_named, head)]
        return [Source(path, None, is_named, head)]


def _members(path: Path) -> list[Source]:
    try:
        with zipfile.ZipFile(path) as archive:
            names = sorted(archive.namelist())
            if "[Content_Types].xml" in names:  # a workbook
                return []
            sources = []
            for name in filter(_is_data, names):
                with archive.open(name) as file:
                    sources.append(Source(path, name, False, _head(file)))
            return list(filter(_may_be_table, sources))
    except (RuntimeError, ValueError) as error:  # a password, or an unusual compression
        raise InputError(f"Cannot open the archive ({error}). Unpack it first.") from None


def _head(file: IO[bytes]) -> bytes:
    head = file.read(HEAD_BYTES)
    if head.startswith(GZIP):
        return zlib.decompressobj(wbits=31).decompress(head, HEAD_BYTES)
    return head


def _read_within_limit(file: IO[bytes] | gzip.GzipFile, packed: int) -> bytes:
    content = io.BytesIO()
    while block := file.read(2**24):
        content.write(block)
        check_size(content.tell(), packed)
    return content.getvalue()


def _is_data(name: str) -> bool:
    is_hidden = any(map(_is_hidden, PurePath(name).parts))
    return name.lower().removesuffix(".gz").endswith(_ENDINGS) and not is_hidden


def _may_be_table(source: Source) -> bool:
    return source.place.suffix.lower() != ".xml" or b"XTbML" in source.head


def _is_hidden(name: str) -> bool:
    # InputDB holds the national sources of an HMD download, in layouts of their own.
    return name.startswith((".", "~$", "__MACOSX")) or name == "InputDB"


def _matches(source: Source, pattern: str | None) -> bool:
    return pattern is None or fnmatch(source.place.as_posix(), f"*/{pattern}")
