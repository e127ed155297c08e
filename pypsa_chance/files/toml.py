"""TOML as editors and word processors save it."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Iterator
from typing import Any

from pypsa_chance.errors import ChanceError
from pypsa_chance.files.tabular.encoding import check_name, decode, read_bytes, shown

MAX_BYTES = 2_000_000
# The parser's memory grows with the square of a dotted key's length.
_DEEP_KEY = re.compile(r"(?:\.[^.,=\n]*){100}")

# The pieces of a file that may need mending, by the name of their group:
#   kept      a comment, or a literal or multi-line string, which stays as it is
#   path      a Windows path that ends with a backslash
#   basic     any other string in straight quotes
#   double, closed, single
#             a string that typographic quotes open or close
#   space, unseen, minus
#             a character that word processors put in place of a plain one
# A string that is never closed has no group, and is left for the parser to report.
_TOKEN = re.compile(
    r"""(?P<kept>\#[^\n]*|'''[\s\S]*?(?:'{3,5}|\Z)|'[^'\n]*'|"{3}(?:\\[\s\S]|[^\\])*?(?:"{3,5}|\Z))
    |"(?P<path>(?:[A-Za-z]:|\.{1,2})(?:\\[^"\\\n]+)*\\)"(?=[ \t]*(?:[,\]}\#]|$))
    |"(?P<basic>(?:\\.|[^"\\\n])*+)"
    |[“”„](?P<double>[^“”„"\n]*+)[“”"]
    |"(?P<closed>[^“”„"\n]*+)[“”]
    |[\u2018\u2019\u201a](?P<single>[^\u2018\u2019\u201a\n]*+)[\u2018\u2019]
    |["“”„][^\n]*
    |(?P<space>[\xa0\u2009\u202f\u3000])|(?P<unseen>\u200b)|(?P<minus>[\u2212\u2013])""",
    re.VERBOSE | re.MULTILINE,
)
# A string whose backslashes are all escapes that nobody types in a path, or that is a lone tab.
_ESCAPED_ON_PURPOSE = re.compile(r'\\t|(?:[^\\]|\\[\\"]|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8})*+')
# Common mistakes in a line that is not valid TOML, and the advice for each.
_HINTS = [
    (r"=\s*[+-]?[\d.]+,\d", "Write numbers with a decimal point and no thousands mark: 0.95."),
    (r"=\s*[+-]?[\d.,]+\s*%", "Write a share as a fraction: 0.95, not 95 %."),
    (r"=\s*[+-]?\.\d", "Write a zero before the decimal point: 0.95."),
    (r"=\s*(?:True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*(?!true|false|inf|nan)[^\W\d]", 'Put text in straight double quotes: "text".'),
    (r"^\s*[\w-]+\s*:", "Write key = value, with an equals sign."),
]


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a TOML file in any usual encoding.

    Typographic quotes count as straight ones. A single backslash in a one-line string stays a
    backslash, as in a Windows path. The exception is a string that holds only the escape for a tab.
    """
    text, assumed = decode(read_bytes(path, MAX_BYTES), str(path))
    if not text.strip():
        raise ChanceError(f"{path} is empty.")
    plain = _TOKEN.sub(_straighten, text)
    _check_bare_text(_TOKEN.sub(lambda token: "\n" * token[0].count("\n"), plain), str(path))
    try:
        content = tomllib.loads(plain)
        may_be_garbled = assumed or "\ufffd" in text
        for name in _texts(content) if may_be_garbled else ():
            line = text.count("\n", 0, max(text.find(name), 0)) + 1
            check_name(name, f"{path}, line {line}", assumed, has_option=False)
    except ChanceError:
        raise
    except RecursionError:
        raise ChanceError(f"{path} is nested too deeply.") from None
    except ValueError as error:
        raise ChanceError(_explain(str(error), text, str(path))) from None
    return content


def _straighten(token: re.Match[str]) -> str:
    """Rewrite one match of `_TOKEN` as valid TOML."""
    kind = token.lastgroup or "kept"
    if kind == "kept":
        return token[0]
    if kind in ("space", "unseen", "minus"):
        return {"space": " ", "unseen": "", "minus": "-"}[kind]
    content = token[kind]
    if kind in ("path", "single") or not _ESCAPED_ON_PURPOSE.fullmatch(content):
        content = content.replace("\\", "\\\\").replace('"', '\\"')
    return f'"{content}"'


def _check_bare_text(bare: str, source: str) -> None:
    """Check what stands outside strings and comments."""
    if _DEEP_KEY.search(bare):
        raise ChanceError(f"{source} is nested too deeply.")
    # [0,5, 0,9] is valid TOML for four integers. Commas with and without a space give it away.
    for array in re.finditer(r"\[[\d\s,+-]*+\]", bare):
        items = re.split(r",\s+", array[0][1:-1].strip())
        has_tight_comma = any(re.fullmatch(r"[+-]?\d+,\d+", item) for item in items)
        is_lone_fraction = re.fullmatch(r"0,\d\d+", items[0])  # As in [0,95].
        if has_tight_comma and (len(items) > 1 or is_lone_fraction):
            line = bare.count("\n", 0, array.start()) + 1
            raise ChanceError(
                f"{source}, line {line}: {shown(array[0])} may hold decimal commas. "
                "Write decimal points, and a space after each comma between numbers."
            )


def _texts(value: Any) -> Iterator[str]:
    """Yield the keys and strings that are not ASCII, and so depend on the encoding."""
    if isinstance(value, str):
        if not value.isascii():
            yield value
    elif isinstance(value, dict | list):
        for item in [*value, *value.values()] if isinstance(value, dict) else value:
            yield from _texts(item)


def _explain(error: str, text: str, source: str) -> str:
    """Add the line at fault, and advice, to the parser's message."""
    lines = text.rstrip("\n").split("\n")
    place = re.search(r"\(at line (\d+)", error)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1].strip()
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
    cause = error.split(" (at ")[0]
    return f"{source}, line {number}: {shown(line)} is not valid TOML ({cause}). {hint}".rstrip()
