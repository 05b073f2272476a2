"""Text files and the numbers in them, however they were saved."""

import codecs
from pathlib import Path
from typing import TextIO

from mmw_gym._traces.limits import MAX_BYTES


def open_text(path: Path) -> TextIO:
    """Open UTF-8, UTF-16 or UTF-32 with any line ending.

    A legacy code page passes too: all that the readers use of a file is ASCII.
    """
    if (size := path.stat().st_size) > MAX_BYTES:
        raise ValueError(
            f"{path} has {size:,} bytes and the limit is {MAX_BYTES:,}: split it into shorter files"
        )
    with path.open("rb") as file:
        head = file.read(256)
    encoding = _encoding(head)
    if "\0" in head.decode(encoding, "replace"):
        raise ValueError(f"{path} is not text: give a CSV file, NIST Q-D output or a saved .npz")
    return path.open(encoding=encoding, errors="replace")


def _encoding(head: bytes) -> str:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    return "utf-8-sig"


def number(text: str) -> float:
    """A number with a decimal point or comma; NaN if the text is anything else."""
    try:
        return float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        return float("nan")


def quote(value: object) -> str:
    """A value from a file, short enough for a message."""
    text = repr(value.strip() if isinstance(value, str) else value)
    return text if len(text) <= 40 else f"{text[:37]}..."
