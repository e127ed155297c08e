"""Any input gives a result or a ChanceError, and input past a limit is refused in little memory."""

import random
import shutil
import tomllib
import tracemalloc
import zipfile
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
import pytest
from folders import FORMATS

from pypsa_chance.errors import ChanceError
from pypsa_chance.files.series.read import read_for_network, read_timeseries
from pypsa_chance.files.tabular import rows
from pypsa_chance.files.tabular.small_tables import read_labelled_table, read_samples
from pypsa_chance.files.toml import read_toml
from pypsa_chance.microgrid.read import read_microgrid

pytestmark = pytest.mark.filterwarnings("ignore:.*is left out")

FROZEN = FORMATS / "microgrid-1"
TRIALS = 100
SERIES = [
    "Title\nvon;bis;a;b\n"
    + "".join(f"27.10.2024 0{h}:00;27.10.2024 0{h + 1}:00;1.{h}34,5;-\n" for h in (1, 2, 2, 3)),
    "time,x,note\n2024-03-31T01:00+01:00,1.5,a\n2024-03-31T03:00+02:00,-2e3,b\nTotal,3\n",
    "Year,Month,Day,Period,1\n2020,1,1,23,5\n2020,1,1,24,6\n2020,1,2,1,7\n",
    "date\ttime\tx\nJan 1, 2024\t11:00 PM\t5 MW\nJan 2, 2024\t12:00 AM\t6 MW\n",
    "date,hour,minute,x\n1/2/24,23,0,1\n1/3/24,0,30,2\n",
    "timestamp,x\n1709290800,1\n1709294400,2\n",
    "time;x\n45352,5;1\n45353;2\n",
    "Values in kW\nPeriod end,zone,x,unit\n"
    + "".join(f"2024-10-27 0{h}:00,{z},{h},kWh\n" for h in (1, 2, 2, 3) for z in "AB"),
    "issued;local;UTC end;x_kw\n"
    + "".join(f"2024-03-30;2024-03-31 0{h}:00;2024-03-31 0{h + 1}:00;{h}\n" for h in range(4)),
    "Date,Hour ending,x\n" + "".join(f"2024-03-31,{h},1\n" for h in (1, 2, 4, 23, 24)),
    f"Date,{','.join(map(str, range(1, 26)))},Total\n2024-10-27,{'1,' * 25}25\n",
]
TABLES = [",a,b\na,1,0.5\nb,0.5,1\n", "error\n1,5\n-2\n", "n;x\n0;1\n1;2,5\n"]
TOML = ['a = 0.95\n[[b]]\nc = ["x", “y”]\nd = "C:\\temp"\ne = 2024-01-01\nf = {g = """h"""}\n']
PIECES = [
    *"\n\r\t ,;|\"'#=-+.:/%[(\\\x00\ufeffeé²٣0129",
    "\n\n",
    "9" * 25,
    "1e999",
    "24:00",
    "sep=",
]


def mutated(random_, data):
    if random_.random() < 0.05:
        return random_.randbytes(random_.randrange(60))
    for _ in range(random_.randint(1, 4)):
        at = random_.randrange(len(data) + 1)
        source = random_.randrange(len(data) + 1)
        piece = random_.choice(
            [b"", random_.randbytes(1), data[source : source + 20], random_.choice(PIECES).encode()]
        )
        data = data[:at] + piece + data[at + random_.choice([0, 0, 1, 1, 4, 30]) :]
    return data


def outcomes(reader, path, samples, argument=None):
    """The results of the mutations that can be read. Any other exception fails the test."""
    random_, results = random.Random(0), []
    for _ in range(TRIALS):
        path.write_bytes(mutated(random_, random_.choice(samples)))
        with suppress(ChanceError):
            results.append(reader(argument or path))
    assert 0 < len(results) < TRIALS
    return results


@pytest.mark.parametrize("timezone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("reader", [read_timeseries, read_for_network])
def test_mutated_series(tmp_path, reader, timezone):
    read = partial(reader, timezone=timezone)
    for frame in outcomes(read, tmp_path / "file.csv", [text.encode() for text in SERIES]):
        assert frame.index.is_unique and frame.index.is_monotonic_increasing
        assert frame.columns.is_unique and (frame.dtypes == np.float64).all()
        assert frame.size and not np.isinf(frame.to_numpy()).any()


def test_mutated_tables(tmp_path):
    samples = [text.encode() for text in TABLES]
    for table in outcomes(read_labelled_table, tmp_path / "file.csv", samples):
        assert table.index.is_unique and table.columns.is_unique
    for values in outcomes(read_samples, tmp_path / "file.csv", samples):
        assert len(values) and np.isfinite(values).all()


def test_mutated_toml(tmp_path):
    outcomes(read_toml, tmp_path / "file.toml", [text.encode() for text in TOML])


def test_valid_toml_reads_as_the_standard_parser_reads_it(tmp_path):
    path, random_, compared = tmp_path / "file.toml", random.Random(0), 0
    sample = b'a = 0.95  # \xe2\x80\x9cnote\n[[b]]\nc = ["x, y", \'z\']\nf = {g = """h"""}\n'
    for _ in range(3 * TRIALS):
        data = mutated(random_, sample)
        try:
            expected = tomllib.loads(data.decode())
        except ValueError:
            continue
        # A backslash is read as in a Windows path, and a byte-order mark is dropped, on purpose.
        if expected and not {"\\", "\ufeff"} & set(data.decode()):
            path.write_bytes(data)
            assert read_toml(path) == expected
            compared += 1
    assert compared > 10


@pytest.mark.parametrize("name", ["turbines.csv", "hours.csv", "pv.csv"])
def test_mutated_microgrid(tmp_path, name):
    for needed in {name, "turbines.csv", "hours.csv", "load.csv"}:
        shutil.copy(FROZEN / needed, tmp_path)
    samples = [(FROZEN / name).read_bytes()]
    for grid in outcomes(read_microgrid, tmp_path / name, samples, tmp_path):
        assert np.isfinite(grid.turbines.to_numpy()).all()
        assert np.isfinite(grid.hours.to_numpy()).all()
        assert (np.diff(grid.hours.index) == 1).all()


def with_part(path, name, blocks):
    """The workbook with one part replaced."""
    changed = path.with_name("changed.xlsx")
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED) as new:
        for other in set(old.namelist()) - {name}:
            new.writestr(other, old.read(other))
        with new.open(name, "w") as part:
            part.writelines(blocks)
    return changed


def test_mutated_workbook(workbook):
    path = workbook(data=[["time", "x"], ["2024-01-01", 1.5]])
    with zipfile.ZipFile(path) as archive:
        sheet = archive.read("xl/worksheets/sheet1.xml")
    random_, refused = random.Random(0), 0
    for _ in range(30):
        try:
            read_timeseries(with_part(path, "xl/worksheets/sheet1.xml", [mutated(random_, sheet)]))
        except ChanceError:
            refused += 1
    assert refused


def check_refused(path, message):
    tracemalloc.start()
    try:
        with pytest.raises(ChanceError, match=message):
            read_timeseries(path)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_file_past_the_size_limit(tmp_path):
    with (tmp_path / "file.csv").open("wb") as file:
        file.truncate(rows.MAX_BYTES + 1)
    check_refused(tmp_path / "file.csv", "limit of 250 MB")


@pytest.mark.parametrize(
    ("line", "count", "message"),
    [
        (b"1,2\n", 8_000_000, "3,000,000 rows"),
        (b"," * 999 + b"\n", 41_000, "40,000,000 cells"),
        (b"a,", 20_000, "10,000 columns"),
        (b"a", 30_000_000, "characters in a line"),
    ],
    ids=["rows", "cells", "columns", "line"],
)
def test_table_past_a_limit(saved, line, count, message):
    check_refused(saved(line * count), message)


@pytest.mark.parametrize("part", ["xl/worksheets/sheet1.xml", "xl/styles.xml"])
def test_workbook_that_unpacks_hugely(workbook, part):
    path = with_part(workbook(data=[["time"]]), part, [b"<c/>" * 250_000] * 25)
    check_refused(path, "unpacks past the limit")


def test_random_conventions_are_never_misread(saved):
    """A table written in any mix of conventions comes back exactly, or asks for an option."""
    random_, settled = random.Random(0), 0
    for _ in range(TRIALS):
        start = pd.Timestamp("2024-01-01") + pd.Timedelta(days=random_.randrange(366))
        freq = random_.choice(["15min", "h", "6h", "D", "7D"])
        index = pd.date_range(start, periods=random_.choice([1, 2, 5, 30]), freq=freq)
        form = random_.choice(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%b %d, %Y"])
        form += random_.choice([" %H:%M", " %I:%M %p"])
        decimal, thousands = random_.choice([(".", ""), (".", ","), (",", ""), (",", "."), ", "])
        separator = random_.choice(";\t|" if decimal == "," else ";\t|,")
        places, scale = random_.randrange(5), 10 ** random_.randrange(8)
        values = [round(random_.uniform(-scale, scale), places) for _ in index]
        marks = str.maketrans({",": thousands, ".": decimal})
        cells = [f"{value:,.{places}f}".translate(marks) for value in values]
        text = pd.DataFrame({"x": cells}, index.strftime(form)).to_csv(sep=separator)
        try:
            frame = read_timeseries(saved(text))
            settled += 1
        except ChanceError as error:
            assert "dayfirst=" in str(error) or "decimal=" in str(error), text
            frame = read_timeseries(saved(text), dayfirst=form[:2] != "%m", decimal=decimal)
        assert frame["x"].to_dict() == dict(zip(index, values, strict=True)), text
    assert settled > 0.7 * TRIALS
