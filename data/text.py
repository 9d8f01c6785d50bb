"""Text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path

from .layout import MAX_TEXT_BYTES


def read_text(path: Path) -> str:
    """A small text file in UTF-8, UTF-16 or Windows' Western code page, with LF line ends."""
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise ValueError(f"{path} is over the limit of {MAX_TEXT_BYTES // 2**20} MiB")
    raw = path.read_bytes()
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
