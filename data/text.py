"""Text files as editors and spreadsheets save them."""

import codecs
import locale
import logging
import re
from contextlib import suppress
from pathlib import Path

from .log.layout import MAX_TEXT_BYTES
from .saving import expanded, read_bytes

_MARKS = {  # UTF-32 first: its mark starts as UTF-16's does
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
# Bytes that are not UTF-8. A Western word seldom has three accented letters in a row.
_FOREIGN_WORD = re.compile("[\udc80-\udcff]{3}")


def check_size(path: Path, limit_bytes: int) -> None:
    """Refuse, before reading it, a file that is missing or too large."""
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    if path.stat().st_size > limit_bytes:
        raise ValueError(f"{path} is over the limit of {limit_bytes // 2**20} MiB")


def read_text(path: Path) -> str:
    """A small text file in UTF-8, UTF-16, or the local or Western code page, with LF line ends."""
    check_size(path := expanded(path), MAX_TEXT_BYTES)
    text = decode(raw := read_bytes(path))
    if _is_garbled(raw):
        logging.getLogger(__name__).warning(
            "%s is not in UTF-8 or in this computer's code page, so letters outside ASCII, as in "
            "its notes, come out wrong. Save it again as UTF-8.",
            path,
        )
    return text


def decode(raw: bytes) -> str:
    """Bytes as text with LF line ends, in whichever of those encodings they are."""
    if wide := _wide_encoding(raw):
        text = raw.decode(wide, errors="replace")
    elif local := _in_local_code_page(raw):
        text = local
    else:
        # Byte by byte, as a file that two programs have written to may hold both encodings.
        text = raw.decode("utf-8-sig", errors="surrogateescape")
        text = text if text.isascii() else text.translate(_WESTERN)
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")  # DOS's end of file


def _is_garbled(raw: bytes) -> bool:
    """Whether `decode` falls back on the Western code page for what is another alphabet."""
    if _wide_encoding(raw) or _in_local_code_page(raw):
        return False
    return bool(_FOREIGN_WORD.search(raw.decode(errors="surrogateescape")))


def _in_local_code_page(raw: bytes) -> str | None:
    """A file that is not UTF-8 was most likely saved by this computer, in its own code page."""
    encoding = codecs.lookup(locale.getencoding()).name
    try:
        raw.decode()
    except UnicodeDecodeError:
        with suppress(UnicodeDecodeError):
            return None if encoding == "cp1252" else raw.decode(encoding)
    return None


def _wide_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", raw[1:400:2]), ("utf-16-be", raw[:400:2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    return None
