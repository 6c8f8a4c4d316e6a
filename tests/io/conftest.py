from pathlib import Path

import openpyxl
import pytest

import jaxmort as jm


@pytest.fixture
def layouts():
    """The folder of invented numbers in publishers' layouts."""
    return Path(__file__).parent / "layouts"


@pytest.fixture
def read_text(tmp_path):
    """Read text, or bytes, as a file of this name."""

    def read(content, name="table.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return jm.read(path, **options)

    return read


@pytest.fixture
def read_texts(tmp_path):
    """Read texts together, as the files part-1.csv, part-2.csv and so on."""

    def read(*texts, **options):
        paths = [tmp_path / f"part-{number}.csv" for number in range(1, len(texts) + 1)]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text, "utf-8")
        return jm.read(paths, **options)

    return read


@pytest.fixture
def workbook(tmp_path):
    """Save rows as the sheets of a workbook."""

    def save(sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save
