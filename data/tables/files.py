"""Read a file's bytes, up to a limit on its size, and decode them as text."""

import math
from pathlib import Path

import charset_normalizer

from ...formulations.core.errors import CaseError

MEGABYTE = 1_000_000


def read_text(path: Path, limit_bytes: int) -> str:
    """Return the text of a UTF-8, UTF-16 or Windows-1252 file, with every line ending as a line feed."""
    return decode(read_bytes(path, limit_bytes), str(path))


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    try:
        if path.is_dir():
            raise CaseError(f"{path}: this is a folder, not a file")
        if path.stat().st_size <= limit_bytes:
            with path.open("rb") as file:
                content = file.read(limit_bytes + 1)  # A pipe has no size to check beforehand.
            if len(content) <= limit_bytes:
                return content
    except FileNotFoundError:
        raise CaseError(f"{path}: there is no such file") from None
    except OSError as error:
        raise CaseError(f"{path}: the file cannot be read ({error.strerror or error})") from None
    raise CaseError(f"{path}: the file is larger than the limit of {size_in_words(limit_bytes)}")


def size_in_words(size: int) -> str:
    return f"{size / MEGABYTE:.4g} MB" if size >= MEGABYTE else f"{size:,} bytes"


def decode(content: bytes, name: str) -> str:
    """Return the text in the encoding that a byte-order mark names, else in UTF-8 if valid, else in Windows-1252."""
    # A sample of one character turns off the library's statistics, which misjudge short files.
    match = charset_normalizer.from_bytes(
        content,
        cp_isolation=["utf_8", "utf_16", "utf_32", "cp1252"],
        steps=1,
        chunk_size=1,
        threshold=math.inf,
        preemptive_behaviour=False,
    ).best()
    if match is None:
        raise CaseError(f"{name}: this is not a text file in UTF-8, UTF-16 or Windows-1252; save it as UTF-8 text")
    return with_line_feeds(str(match), name)


def with_line_feeds(text: str, name: str) -> str:
    """Return the text with one kind of line ending and no marks at its ends. Refuse what cannot be text."""
    text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise CaseError(
            f"{name}, line {line}: there is a NUL character, so the file is damaged, is not text, "
            "or is UTF-16 with no byte-order mark; save it as UTF-8 text"
        )
    return text.lstrip("\ufeff").removesuffix("\x1a")  # Old Windows programs end a file with Ctrl-Z.
