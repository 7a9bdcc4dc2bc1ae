"""The quick way through tidy delimited text: cells stay in the file's bytes until their column is asked for.

A Python string for every cell is most of the time and memory that a million rows would otherwise take.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .cells import Indices, Mask, Texts, as_texts, check_cell_count, factorize

_BLOCK = 16_384  # Cells handled at once: few enough to stay in the processor's cache.
_WIDEST = 256  # Longer cells are sliced one by one.
_WORD = 8
_MOST_PADDING = 40
_LONGEST_CODED = 4 * _WORD
_LOW_BYTES = np.array([256**count - 1 for count in range(_WORD + 1)], dtype=np.uint64)
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_LINE_FEED, _QUOTE, _SPACE = b'\n" '
_UNICODE_SPACE = re.compile(r"[^\S\x00-\x7f]")

Bytes = NDArray[np.uint8]


@dataclass(frozen=True)
class PackedCells:
    content: Bytes
    begins: Indices
    lengths: Indices
    filled: Mask

    def take(self, indices: Indices) -> Texts:
        texts = np.empty(len(indices), dtype=object)
        for place, block in self._blocks(indices):
            if self.lengths[block].max() >= _WIDEST:
                texts[place] = as_texts(self._slices(block))
                continue
            matrix = self._matrix(block)
            # Logs repeat a unit or an event for many rows, and such a run can share one string.
            is_new = np.zeros(len(block), dtype=bool)
            is_new[0] = True
            for word in matrix.view(np.uint64).T:
                is_new[1:] |= word[1:] != word[:-1]
            texts[place] = as_texts(_lines(matrix[is_new]).split("\n"))[np.cumsum(is_new) - 1]
        return texts

    def coded(self, indices: Indices) -> tuple[Indices, list[str]]:
        """Short cells are compared as whole words of their bytes, so that only the distinct ones become strings."""
        begins, lengths = self.begins[indices], self.lengths[indices]
        if not len(indices) or lengths.max() > _LONGEST_CODED:
            return factorize(self.take(indices).tolist())
        at_any_byte = np.ndarray(len(self.content) - _WORD, "<u8", self.content, strides=(1,))
        words = [
            at_any_byte[begins + skipped] & _LOW_BYTES.take(lengths - skipped, mode="clip")
            for skipped in range(0, max(int(lengths.max()), 1), _WORD)
        ]
        keys = reduce(lambda key, word: (key ^ (key >> np.uint64(29))) * _MIXER + word, words)
        codes, firsts = _in_order_of_appearance(keys)
        if len(words) > 1 and not all((word[firsts][codes] == word).all() for word in words):
            return factorize(self.take(indices).tolist())  # Two cells share a key.
        return codes, self.take(indices[firsts]).tolist()

    def lines(self, indices: Indices) -> str:
        return "\n".join(
            "\n".join(self._slices(block)) if self.lengths[block].max() >= _WIDEST else _lines(self._matrix(block))
            for _, block in self._blocks(indices)
        )

    def _blocks(self, indices: Indices) -> Iterator[tuple[slice, Indices]]:
        for start in range(0, len(indices), _BLOCK):
            place = slice(start, start + _BLOCK)
            yield place, indices[place]

    def _slices(self, block: Indices) -> list[str]:
        spans = zip(self.begins[block].tolist(), self.lengths[block].tolist(), strict=True)
        return [self.content[begin : begin + length].tobytes().decode() for begin, length in spans]

    def _matrix(self, block: Indices) -> Bytes:
        """A row for each cell: its bytes, then zeros, then a line feed."""
        lengths = self.lengths[block]
        width = (int(lengths.max()) // _WORD + 1) * _WORD
        matrix = sliding_window_view(self.content, width)[self.begins[block]]
        matrix *= np.tri(width, k=-1, dtype=np.uint8).take(lengths, axis=0)
        matrix[:, -1] = _LINE_FEED
        return matrix


def _in_order_of_appearance(keys: NDArray[np.uint64]) -> tuple[Indices, Indices]:
    """Each key's code, and where each code first stands. A run of one key is looked up once."""
    runs = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    ordered = np.sort(heads := keys[runs])
    distinct = ordered[np.append(True, ordered[1:] != ordered[:-1])]
    ranks, firsts = np.searchsorted(distinct, heads), np.full(len(distinct), len(keys))
    np.minimum.at(firsts, ranks, runs)
    order = np.argsort(firsts)
    return np.repeat(np.argsort(order)[ranks], np.diff(runs, append=len(keys))), firsts[order]


def _lines(matrix: Bytes) -> str:
    return matrix.tobytes().translate(None, b"\0")[:-1].decode()


def split_tidy(text: str, delimiter: str, source: str) -> tuple[PackedCells, Indices] | None:
    """The cells and each line's width. None if a cell holds a quote or a line break, or has unusual padding."""
    if not text.isascii() and _UNICODE_SPACE.search(text):
        return None
    ending = b"" if text.endswith("\n") else b"\n"
    content = np.frombuffer(text.encode() + (ending + bytes(_WIDEST)), dtype=np.uint8)
    is_end = content == ord(delimiter)
    quotes = text.count('"') if '"' in text else 0
    if quotes:
        is_end &= ~np.logical_xor.accumulate(content == _QUOTE)
    is_end |= content == _LINE_FEED
    check_cell_count(int(np.count_nonzero(is_end)), source)

    ends = np.flatnonzero(is_end)
    widths = np.diff(np.flatnonzero(content[ends] == _LINE_FEED), prepend=-1)
    begins = np.zeros(len(ends), dtype=np.intp)
    np.add(ends[:-1], 1, out=begins[1:])
    lasts = np.subtract(ends, 1, out=ends)
    if quotes:
        is_quoted = (content[begins] == _QUOTE) & (content[lasts] == _QUOTE) & (lasts > begins)
        if 2 * np.count_nonzero(is_quoted) != quotes:
            return None
        begins += is_quoted
        lasts -= is_quoted
    padded = np.flatnonzero(((content[begins] <= _SPACE) | (content[lasts] <= _SPACE)) & (lasts >= begins))
    for _ in range(_MOST_PADDING * bool(len(padded))):
        begins[padded] += content[begins[padded]] == _SPACE
        lasts[padded] -= (content[lasts[padded]] == _SPACE) & (lasts[padded] >= begins[padded])
        first, last = begins[padded], lasts[padded]
        padded = padded[((content[first] <= _SPACE) | (content[last] <= _SPACE)) & (last >= first)]
    if len(padded):
        return None
    lengths = np.subtract(lasts, begins, out=lasts)
    lengths += 1
    return PackedCells(content, begins, lengths, lengths > 0), widths
