import pytest

from pypsa_chance.errors import ChanceError
from pypsa_chance.files.tabular.small_tables import read_labelled_table, read_samples


@pytest.mark.parametrize(
    "text",
    [
        ",a,b\na,1,0.5\nb,0.5,1\n",
        "name;a;b\na;1;0,5\nb;0,5;1\n",
        "Correlations, 2024\n\nname,a,b,note\na,1,50%,ok\nb,.5,1,ok\nSource: our own data\n",
    ],
)
def test_matrix(saved, text):
    table = read_labelled_table(saved(text))
    assert table.to_dict() == {"a": {"a": 1, "b": 0.5}, "b": {"a": 0.5, "b": 1}}


@pytest.mark.parametrize("corner", ["", "bus"])
def test_names_of_digits_stay_text(saved, corner):
    table = read_labelled_table(saved(f"{corner},01,2\n01,1,0.5\n2,0.5,1\n"))
    assert (table.index.tolist(), list(table)) == (["01", "2"], ["01", "2"])


def test_labels_that_look_like_markers_or_units(saved):
    table = read_labelled_table(saved(",C,NA\nC,1,0.5\nNA,0.5,1\n"))
    assert table.index.tolist() == ["C", "NA"]


def test_series_by_snapshot(saved, workbook):
    expected = {"load": {"0": 1.5, "1": 2}}
    assert read_labelled_table(saved("snapshot,load\n0,1.5\n1,2\n")).to_dict() == expected
    path = workbook(data=[["snapshot", "load"], [0, 1.5], [1, 2]])
    assert read_labelled_table(path).to_dict() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,a\nx,1\nx,2\n", "line 3: 'x' is on line 2 too"),
        ("name,a\nx,1\n,2\n", "line 3: the first cell needs a label"),
        ("name,a\nx,1\ny,two\n", "line 3: 'two'"),
        ("name,a,a\nx,1,2\n", "two columns"),
        ("0,1.5\n1,2.5\n", "no header"),
        ("name,a\n", "needs a header, then rows"),
    ],
)
def test_table_refusals(saved, text, message):
    with pytest.raises(ChanceError, match=message):
        read_labelled_table(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "1200.5\n-3\n0.25\n",
        "error\n1200.5\n-3\nn/a\n0.25\n",
        "Errors of 2024, in MW\n\nerror\n1200.5\n-3\n0.25\nSource: our own data\n",
        "Fehler\n1.200,5\n-3\n0,25\n",
        "error\n1,200.5\n-3\n0.25\n",
        ",0\n0,1200.5\n1,-3\n2,0.25\n",
        "time;site;error\n01.03.2024;a;1200,5\n02.03.2024;a;-3\n03.03.2024;a;0,25\n",
    ],
)
def test_samples(saved, text):
    assert read_samples(saved(text)).tolist() == [1200.5, -3, 0.25]


def test_samples_by_column(saved):
    path = saved("wind,load\n1,2\n3,4\n")
    assert read_samples(path, "load").tolist() == [2, 4]
    with pytest.raises(ChanceError, match="'wind', 'load'. Pass column="):
        read_samples(path)
    with pytest.raises(ChanceError, match="Did you mean 'load'"):
        read_samples(path, "laod")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("error\n1.5x\n2\n3\n", "line 2: '1.5x'"),
        ("error\n1\n2\nx\n", "line 4: 'x'"),
        ("1,5\n2,5\n", "commas in its numbers"),
        ("error\n-\n-\n", "no numbers"),
    ],
)
def test_sample_refusals(saved, text, message):
    with pytest.raises(ChanceError, match=message):
        read_samples(saved(text))
