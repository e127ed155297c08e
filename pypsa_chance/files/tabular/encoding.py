"""From a path to text, whatever the encoding."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from pypsa_chance.errors import ChanceError, did_you_mean, spelt

BLOCK_BYTES = 4_000_000

# The marks of UTF-32 come first, because one of them starts with a mark of UTF-16.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
_SAMPLE_CHARACTERS = 100_000
_BINARY_SHARE = 0.04  # A file with a larger share of control characters is not text.
_GZIP_AND_PDF = (b"\x1f\x8b", b"%PDF")
_PADDING = "\x1a\x00"  # DOS programs end a file with these.
_LONGEST_SHOWN = 60
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
# The lines around a table that is copied from Markdown.
_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)
# Decoding with "surrogateescape" turns each byte n that is not UTF-8 into the code 0xDC00 + n.
_WINDOWS_1252 = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}
_LETTER = r"[^\W\d_²³]"
# What other code pages look like when they are decoded as Windows-1252: characters that Western
# languages do not use, runs of accented letters, and capitals or symbols within a word.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0°µ²³€£§©®·\xd7\u2013\u2014\u2018\u2019“”„«»…"
    r"ÀÁÂÄÅÆÇÈÉÊÍÑÓÖØÚÜßàáâãäåæçèéêëìíîïñòóôõöøùúûüœ]"
    r"|[À-ÖØ-öø-ÿ]{4}|\b[À-ÖØ-öø-ÿ]{2,}\b|[a-z][À-ÖØ-Ü]|[àèìøù][aeiouíá]|[ìò][a-z]"
    rf"|[²³]{_LETTER}|{_LETTER}[„“”\u2018…€£§©®]{_LETTER}"
)


def read_bytes(
    path: str | os.PathLike[str], most: int, survey: Callable[[Iterator[bytes]], None] | None = None
) -> bytes:
    """Read a file of at most `most` bytes. `survey` may refuse a large one before it is loaded."""
    if not isinstance(path, str | os.PathLike):
        raise ChanceError(f"Expected the path of a file, not a {type(path).__name__}.")
    try:
        file = Path(path).expanduser()
        if file.is_dir():
            raise ChanceError(f"{path} is a folder. Name a file in it.")
        if not file.exists():
            raise ChanceError(f"There is no file {path}.{_similar_files(file)}")
        size = file.stat().st_size
        with file.open("rb") as stream:
            if survey and BLOCK_BYTES < size <= most:
                survey(iter(lambda: stream.read(BLOCK_BYTES), b""))
                stream.seek(0)
            # A pipe has no size, so the read is bounded too.
            data = b"" if size > most else stream.read(size or most + 1)
    except (OSError, RuntimeError) as error:
        raise ChanceError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from error
    if max(size, len(data)) > most:
        raise ChanceError(f"{path} is past the limit of {most / 1e6:g} MB for such a file.")
    return data


def _similar_files(file: Path) -> str:
    names = [item.name for item in file.parent.iterdir()] if file.parent.is_dir() else []
    return f" {did_you_mean(file.name, names)}".rstrip()


def decode(data: bytes, source: str, encoding: str | None = None) -> tuple[str, bool]:
    """Return the text with plain line ends, and whether its code page had to be assumed."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    assumed = False
    try:
        text = data.decode(known or "utf-8")
    except (LookupError, TypeError):
        raise ChanceError(
            f"The encoding {encoding!r} is unknown. Try 'utf-8' or 'cp1252'."
        ) from None
    except UnicodeError as error:
        if known:
            raise ChanceError(f"{source} is not valid {known} text: {error}.") from None
        # An edited file may mix UTF-8 and Windows-1252, so only the bytes that are not UTF-8 are
        # read as the latter.
        text, assumed = data.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252), True
    start = text[:_SAMPLE_CHARACTERS].rstrip(_PADDING)
    if len(_CONTROL.findall(start)) > _BINARY_SHARE * len(start) or data.startswith(_GZIP_AND_PDF):
        raise ChanceError(
            f"{source} is a binary file, not text. Unpack it if it is compressed, "
            "or export it as text."
        )
    text = _CONTROL.sub("\ufffd", text.replace("\ufeff", "").rstrip(_PADDING))
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "```" in text:
        text = _FENCE.sub("", text)
    return text, assumed


def _unmarked_utf16(data: bytes) -> str | None:
    """Detect UTF-16 without a byte-order mark, in which every other byte of Latin text is zero."""
    start = data[:2000]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def check_name(text: str, where: str, code_page_assumed: bool, *, has_option: bool) -> None:
    """Refuse a damaged name, or one taken as Windows-1252 that does not look Western European."""
    if not code_page_assumed and "\ufffd" in text:
        raise ChanceError(f"{where}: {shown(text)} has a damaged or control character. Retype it.")
    if code_page_assumed and _NOT_WESTERN.search(text):
        other_fix = (
            f", or name its code page with {spelt('encoding')} (cp1250 is Central European, "
            "cp1251 Cyrillic, cp850 DOS)"
        )
        raise ChanceError(
            f"{where}: the file is not UTF-8, and {shown(text)} depends on its code page. "
            f"Save it as UTF-8{other_fix if has_option else ''}."
        )


def shown(text: str) -> str:
    """Quote a user's text for a message, and cut it short."""
    return repr(text if len(text) <= _LONGEST_SHOWN else text[: _LONGEST_SHOWN - 3] + "...")
