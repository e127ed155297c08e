import pytest

from pypsa_chance.errors import ChanceError
from pypsa_chance.files.toml import read_toml

TEXT = '# It\'s a "test\nconfidence = 0.95\n[load]\nnames = ["Süd", "north"]\n'
EXPECTED = {"confidence": 0.95, "load": {"names": ["Süd", "north"]}}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(saved, encoding, line_end):
    assert read_toml(saved(TEXT.replace("\n", line_end), encoding=encoding)) == EXPECTED


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (r'"C:\temp\new"', r"C:\temp\new"),
        (r'"C:\Users\me\a.csv"', r"C:\Users\me\a.csv"),
        (r'"C:\\temp\\new"', r"C:\temp\new"),
        (r'"data\forecast.csv"', r"data\forecast.csv"),
        (r'"\\server\share"', r"\\server\share"),
        (r'"C:\temp\"  # a folder', "C:\\temp\\"),
        (r"'C:\temp'", r"C:\temp"),
        (r'"say \"hi\" \u00fc"', 'say "hi" ü'),
        (r'"\t"', "\t"),
        ('"""a\\nb"""', "a\nb"),
        ("“Load”", "Load"),
        ("[„a“, \u2018b\u2019]", ["a", "b"]),
        ('"Load”', "Load"),
        ('"the “big” one\u2019s"', "the “big” one\u2019s"),
        ("\xa0\u22121.5", -1.5),
        ("[1,2,3]", [1, 2, 3]),
        ('"0,95"', "0,95"),
    ],
)
def test_values_as_typed(saved, written, meant):
    assert read_toml(saved(f"a = {written}\nb = 1\n")) == {"a": meant, "b": 1}


@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ("b = 0,95", "decimal point"),
        ("b = [0,9, 0,95]", "decimal point"),
        ("b = [0,95]", "decimal point"),
        ("b = 95 %", "fraction"),
        ("b = True", "lower case"),
        ("b = Load", "quotes"),
        ("b: 1", "equals"),
        ("a = 2", "overwrite"),
    ],
)
def test_mistake_names_line_and_fix(saved, line, fix):
    with pytest.raises(ChanceError, match=f"line 3: .*{fix}"):
        read_toml(saved(f"a = 1\n\n{line}\n"))


def test_other_code_page_matters_in_values_only(saved):
    assert read_toml(saved("a = 1 # Нагрузка\n", encoding="cp1251")) == {"a": 1}
    with pytest.raises(ChanceError, match="line 2.*Save it as UTF-8"):
        read_toml(saved('a = 1\nb = "Нагрузка"\n', encoding="cp1251"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("a = " + "[" * 5000, "nested"),
        ("a." * 5000 + "a = 1", "nested"),
        ("a = " + "1" * 5000, "not valid"),
        ("#" * 2_000_001, "limit of 2 MB"),
    ],
    ids=lambda text: text[:8],
)
def test_refusals(saved, text, message):
    with pytest.raises(ChanceError, match=message):
        read_toml(saved(text))
