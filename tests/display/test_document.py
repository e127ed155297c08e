"""A document as text and as HTML."""

import pandas as pd
import pytest
from matplotlib.figure import Figure
from pages import Parsed

from pypsa_chance.display.document import Document
from pypsa_chance.display.names import in_prose
from pypsa_chance.errors import ChanceError, listing


def test_the_text_of_every_kind_of_block():
    document = Document("Title")
    document.finding("Cost", "12")
    document.finding("A topic of many letters", "low", alert=True)
    document.heading("Plants")
    document.table({"name": ["gas", "nuclear"], "MW": ["5.0", "120.0"]})
    document.figure(Figure((1, 1)), "Only a page shows this.")
    document.notes(["Use `joint`.", "x" * 74 + " 10 MW"])
    assert str(document).splitlines() == [
        "Title",
        "",
        "Cost                     12",
        "A topic of many letters  !! low",
        "",
        "Plants",
        "name        MW",
        "gas        5.0",
        "nuclear  120.0",
        "",
        "- Use `joint`.",
        "- " + "x" * 74,
        "  10 MW",
    ]


def test_a_name_is_not_cut_to_look_like_one_whose_row_is_left_out():
    shown, hidden = (f"{'a' * 30} {kind} {'z' * 30}" for kind in ("first", "second"))
    document = Document()
    document.table({"name": [shown], "figure": ["1" * 40]}, {"name": [shown, hidden]})
    row = str(document).splitlines()[1]
    assert len(row) == 80
    assert "a f" in row


def test_text_that_cannot_be_cut_takes_a_line_of_its_own():
    document = Document()
    document.table({"what": ["w" * 50, "short"], "figure": ["1" * 40, "2"]})
    assert str(document).splitlines()[1:] == ["w" * 50, ("1" * 40).rjust(80), f"short{2:75}"]


@pytest.mark.parametrize("render", [Document.html, Document.fragment])
def test_every_kind_of_text_is_escaped(render):
    text = '"><b>'
    document = Document(text)
    document.finding(text, text)
    document.heading(text)
    document.paragraph(text)
    document.notes([text])
    document.table(pd.DataFrame({text: [text]}, pd.Index([text], name=text)))
    document.figure(Figure((1, 1)), text)
    parsed = Parsed(render(document))
    assert "b" not in parsed.tags
    assert parsed.texts.count(text) == 11 + (render is Document.html)  # a page has a <title> too


@pytest.mark.parametrize("name", ["`x`", "a`b", "it's `x`", '"it\'s" `x`', "'s", "`<b>`", "x\\"])
@pytest.mark.parametrize("quoted", [in_prose, lambda name: listing([name])])
def test_backticks_mark_our_code_but_stay_in_a_users_name(name, quoted):
    sentence = f"The plant's zone {quoted(name)} needs `a='<i>'`, as does {quoted(name)}; `b` too."
    document = Document()
    document.finding("Topic", sentence)
    document.paragraph(sentence)
    document.notes([sentence])
    parsed = Parsed(document.html())
    assert parsed.code == ["a='<i>'", "b"] * 3
    assert "".join(parsed.texts).count(f"zone {quoted(name)} needs a='<i>', as") == 3


def test_titles_cells_and_captions_hold_no_markup():
    document = Document("`x`")
    document.heading("`x`")
    document.table({"`x`": ["`x`"]})
    document.figure(Figure((1, 1)), "`x`")
    assert Parsed(document.html()).texts.count("`x`") == 6


def test_joined_documents_keep_every_image():
    first, second = Document("First"), Document("Second")
    for document in first, first, second:
        document.plot(lambda ax: ax.plot([0, 1]), "A line.", "line", (1, 1))
    first.extend(second)
    assert list(first.images()) == ["line", "line-2", "line-3"]
    assert "<h2>Second</h2>" in first.html()


def test_a_page_is_not_saved_into_a_missing_folder(tmp_path):
    with pytest.raises(ChanceError, match="no folder"):
        Document().save(tmp_path / "absent" / "a.html")
