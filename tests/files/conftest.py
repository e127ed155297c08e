import openpyxl
import pytest

from pypsa_chance.files.series.read import read_timeseries


@pytest.fixture
def saved(tmp_path):
    """Save text or bytes exactly as given, and return the path."""

    def save(content, name="file.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture
def workbook(tmp_path):
    """Save lists of rows as the named sheets of a workbook, and return the path."""

    def save(name="book.xlsx", **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / name)
        return tmp_path / name

    return save


@pytest.fixture
def read(saved):
    """Read labels beside the values 0, 1, 2 and so on."""

    def read_labels(labels, header="time", values=None, **options):
        rows = zip(labels, range(len(labels)) if values is None else values, strict=True)
        text = f"{header};x\n" + "".join(f"{label};{value}\n" for label, value in rows)
        return read_timeseries(saved(text), **options)

    return read_labels
