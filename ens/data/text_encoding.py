"""Bytes to text. A stray byte-order mark or CRLF would change the tokens and erase evidence, so all input ends here."""

import codecs
import logging
import re

from ens.errors import EnsError

log = logging.getLogger(__name__)

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_UTF8_LETTER = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2\x80[\x80-\xbf]")


def decode_text(content: bytes, name: str, encoding: str | None = None) -> str:
    chosen = next((codec for mark, codec in _MARKS if content.startswith(mark)), encoding or _unmarked_utf16(content))
    try:
        text = content.decode(chosen or "utf-8")
    except LookupError:
        raise EnsError(f"unknown encoding {chosen!r}") from None
    except UnicodeDecodeError as error:
        if chosen or _UTF8_LETTER.search(content):
            raise EnsError(f"{name} is not valid {chosen or 'utf-8'} at byte {error.start}") from None
        text = _as_windows_1252(content, name)
    if "\0" in text or len(_CONTROLS.findall(text[:4096])) > 40:
        raise EnsError(f"{name} is not a text file: it holds binary data")
    return clean_text(text).removesuffix("\x1a")


def clean_text(text: str) -> str:
    # JSON escapes can hold half of a surrogate pair, which no tokenizer takes.
    whole = re.sub("[\ud800-\udfff]", "\ufffd", text)
    # Web pages and word processors turn spaces into no-break ones, which changes every word's tokens.
    return re.sub(r"\r+\n?", "\n", whole.replace("\ufeff", "").replace("\xa0", " "))


def _unmarked_utf16(content: bytes) -> str | None:
    """Latin text in UTF-16 has a zero in every other byte."""
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _as_windows_1252(content: bytes, name: str) -> str:
    try:
        text = content.decode("cp1252")
    except UnicodeDecodeError:
        text = None
    # Western text has few accents in a row; other code pages read as long runs of them.
    if text is None or re.search(r"[\xc0-\xff]{4}", text):
        raise EnsError(f"{name} is not UTF-8, UTF-16 or Windows-1252 text: save it as UTF-8, or name its encoding")
    log.warning("%s is not UTF-8; reading it as Windows-1252.", name)
    return text
