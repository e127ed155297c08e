"""Typeset equations as MathML while the site is built, so that the pages need no script.

The source is written as GitHub shows it: in a `math` block, or in a line as $`...`$. A bare dollar
sign is money.
"""

import html
import re

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError


def on_page_markdown(markdown: str, **_: object) -> str:
    return re.sub(
        r"^```math\n(.*?)^```",
        lambda found: f'<div class="equation">{mathml(found[1], "block")}</div>',
        markdown,
        flags=re.S | re.M,
    )


def on_page_content(content: str, **_: object) -> str:
    return re.sub(
        r"\$<code>([^<]+)</code>\$",
        lambda found: mathml(html.unescape(found[1]), "inline"),
        content,
    )


def mathml(latex: str, display: str) -> str:
    typeset = convert(latex, display=display)
    # The converter would print a command that it does not know.
    if unknown := re.search(r"\\[a-zA-Z]+", typeset):
        raise PluginError(f"Cannot typeset {unknown[0]} in {latex}")
    return typeset
