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
