"""From a path to its bytes, and from bytes to text. Only the standard library is used."""

import codecs
import re
import warnings
from pathlib import Path

from ...formulations.errors import CaseError, CaseWarning

MEGABYTE = 1_000_000

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CONTROL_CHARACTER = re.compile(r"[\x01-\x08\x0e-\x19]")
_SAMPLE = 4096


def read_text(path: Path, limit_bytes: int) -> str:
    """The text of a UTF-8, UTF-16 or Windows-1252 file, with every line ending as a line feed."""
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
    not_text = CaseError(f"{name}: this is not a text file in UTF-8, UTF-16 or Windows-1252; save it as UTF-8 text")
    encoding = _evident_encoding(content)
    try:
        text = content.decode(encoding) if encoding else _decode_unmarked(content, name)
    except UnicodeDecodeError:
        raise not_text from None
    if text.startswith("%PDF-") or _CONTROL_CHARACTER.search(text, 0, _SAMPLE):
        raise not_text
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise CaseError(f"{name}, line {line}: there is a NUL character, so the file is damaged or is not text")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").removesuffix("\x1a")  # Old Windows programs end a file with Ctrl-Z.


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    sample = content[:_SAMPLE]
    even_zeros, odd_zeros = sample[::2].count(0), sample[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(sample) / 4:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None


def _decode_unmarked(content: bytes, name: str) -> str:
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    text = content.decode("cp1252")
    if not content.decode("utf-8", errors="ignore").isascii():
        message = (
            f"{name}, line {line}: this line is not UTF-8, though other text in the file is. All of it was read as "
            "Windows-1252, so names with accents may not match; save it as UTF-8"
        )
        warnings.warn(message, CaseWarning, stacklevel=2)
    return text
