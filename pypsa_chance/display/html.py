"""A document as HTML: a page with no scripts and nothing to fetch, or a notebook's fragment."""

from __future__ import annotations

import base64
import re
from collections.abc import Sequence
from html import escape

from pypsa_chance.display.blocks import (
    Block,
    Column,
    Finding,
    Heading,
    Image,
    Notes,
    Paragraph,
    Table,
)

# These rules also go into notebooks. They reach only inside our own element, and their colours
# are translucent so that they suit a dark theme too.
_CONTENT_STYLE = """
.chance .table { overflow: auto; max-height: 54rem; margin: 1em 0; }
.chance table { border-collapse: collapse; margin: 0; font-variant-numeric: tabular-nums; }
.chance .table th, .chance .table td { padding: .2em .7em; text-align: left;
  border-bottom: 1px solid #8894a440; }
.chance .table th { vertical-align: bottom; } .chance .table td { white-space: pre; }
.chance .table .number { text-align: right; }
.chance .finding { display: flex; flex-wrap: wrap; gap: 0 1em; margin: 2px 0; padding: .4em .8em;
  background: #8894a418; border-left: 4px solid #8894a480; }
.chance .finding strong { flex: 0 0 11em; } .chance .finding span { flex: 1 1 18em; min-width: 0; }
.chance p, .chance li { white-space: pre-wrap; }
.chance .alert { background: #e5393520; border-color: #c62828; }
.chance code { padding: 0 .2em; font-size: .9em; background: #8894a428; }
"""
_PAGE_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.7rem; } h2 { font-size: 1.25rem; margin-top: 2.2rem; }
table { font-size: .9rem; } th { position: sticky; top: 0; background: #eef1f5; }
ul { padding-left: 1.2rem; } li { margin: .4rem 0; }
figure { margin: 1.5rem 0; } img { max-width: 100%; } figcaption { color: #505a68; }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"

# A quoted name is matched first, so that backticks inside it are not taken for code. A quote
# that follows a letter is an apostrophe.
_QUOTED_OR_CODE = re.compile(
    r"""(?<!\w) '(?:[^'\\]|\\.)*' | (?<!\w) "(?:[^"\\]|\\.)*" | `(?P<code>[^`]+)`""", re.VERBOSE
)


def as_page(title: str, blocks: Sequence[Block]) -> str:
    body = "\n".join(_block(block, heading_tag="h2") for block in blocks)
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{escape(title)}</title>\n<style>{_PAGE_STYLE}{_CONTENT_STYLE}</style>\n</head>\n"
        f'<body class="chance">\n<h1>{escape(title)}</h1>\n{body}\n</body>\n</html>\n'
    )


def as_fragment(title: str, blocks: Sequence[Block]) -> str:
    body = "\n".join(_block(block, heading_tag="h4") for block in blocks)
    # Jupyter would otherwise typeset whatever stands between two dollar signs.
    classes = "chance tex2jax_ignore mathjax_ignore"
    return (
        f'<div class="{classes}"><style>{_CONTENT_STYLE}</style>\n'
        f"<h3>{escape(title)}</h3>\n{body}\n</div>"
    )


def _block(block: Block, heading_tag: str) -> str:
    match block:
        case Finding(topic, text, alert):
            # The mark keeps an alert visible without colour, and in a viewer that drops styles.
            classes, mark = ("finding alert", "!! ") if alert else ("finding", "")
            return (
                f'<p class="{classes}"><strong>{escape(topic)}</strong> '
                f"<span>{mark}{_prose(text)}</span></p>"
            )
        case Heading(text):
            return f"<{heading_tag}>{escape(text)}</{heading_tag}>"
        case Paragraph(text):
            return f"<p>{_prose(text)}</p>"
        case Notes(texts):
            items = "\n".join(f"<li>{_prose(text)}</li>" for text in texts)
            return f"<ul>\n{items}\n</ul>"
        case Table(columns):
            return _table(columns)
        case Image(_, png, caption):
            source = "data:image/png;base64," + base64.b64encode(png).decode("ascii")
            return (
                f'<figure><img alt="{escape(caption)}" src="{source}">'
                f"<figcaption>{escape(caption)}</figcaption></figure>"
            )


def _prose(text: str) -> str:
    """Escape the text, and turn its `backticks` into code elements."""
    pieces, done = [], 0
    for match in _QUOTED_OR_CODE.finditer(text):
        if match["code"]:
            pieces += [escape(text[done : match.start()]), f"<code>{escape(match['code'])}</code>"]
            done = match.end()
    return "".join(pieces) + escape(text[done:])


def _table(columns: Sequence[Column]) -> str:
    def cell(tag: str, column: Column, text: str) -> str:
        kind = ' class="number"' if column.is_numeric else ""
        return f"<{tag}{kind}>{escape(text)}</{tag}>"

    head = "".join(cell("th", column, column.header) for column in columns)
    by_column = [[cell("td", column, text) for text in column.cells] for column in columns]
    rows = "\n".join(f"<tr>{''.join(row)}</tr>" for row in zip(*by_column, strict=True))
    return (
        f'<div class="table"><table><thead><tr>{head}</tr></thead>'
        f"<tbody>\n{rows}\n</tbody></table></div>"
    )
