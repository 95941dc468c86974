"""KenLM's binary files, of format version 5. See Heafield, "KenLM: faster and smaller language
model queries". The n-grams are looked up where they lie, by csrc/lm/kenlm.h.

A file has a header with the count of each order, an index of the words, which is not used here, a
table for each order, and the spellings. An n-gram is found from its newest word to its oldest.

- In the probing form, a table's buckets hold a hash of the words and the two weights. The words
  cannot be recovered, so its n-grams cannot be listed.
- In the trie form, a record is packed bits: the oldest word, the weights or their bins' numbers,
  and a pointer to its first record in the next table. With ``-a``, the pointers' high bits are
  left out, and a small table has the first record at which they reach each value.
"""

import struct
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import KjuicerError
from kjuicer.lm.backoff import BackoffLm
from kjuicer.lm.ngrams import BOS, EOS, MARKS, NEVER, NgramModel

KENLM_MAGIC = b"mmap lm "
_VERSION = b" format version 5\n\0"
_TEST_VALUES = struct.pack("<fffIIIQ", 0, 1, -0.5, 1, 0xFFFFFFFF, 0, 1)
_TEST_VALUES_OFFSET, _SETTINGS_OFFSET = 56, 88
_SETTINGS = struct.Struct("<B3xfI?3xI")  # Order, buckets per entry, form, has spellings, version.
_PROBING_WITH_REST, _TRIE = 1, 2  # Form 0 is plain probing, and all from 2 up are tries.
_QUANTIZED, _SHORT_POINTERS = (3, 5), (4, 5)
_MOST_BIN_BITS = 25
_CORRUPT = "the KenLM file is truncated or corrupt; download or build it again"


class _Level(NamedTuple):
    """`KenLmLevel` of the core."""

    offset: int
    size: int
    record_bits: int
    word_bits: int = 0
    probability_bits: int = 0
    backoff_bits: int = 0
    pointer_bits: int = 0
    bins: int = 0
    high_bits: int = 0
    num_high_bits: int = 0


class KenLm:
    """A model that is asked for one n-gram at a time. Threads may share it.

    Attributes:
        spellings, unknown, name, packed: as in a `BackoffLm`.
        words: the numbers of the words that it has.
    """

    def __init__(self, data: bytes, name: str) -> None:
        self.name = name
        try:
            self._is_trie, self._levels, end = _layout(data)
        except (struct.error, IndexError):
            raise KjuicerError(_CORRUPT) from None
        if data[end : end + 6] != b"<unk>\0" or not data.endswith(b"\0"):
            raise KjuicerError(_CORRUPT)
        self.spellings = data[end:-1].decode(errors="replace").split("\0")
        room = self._levels[0].size
        if len(self.spellings) not in (room - 1, room) or not {*MARKS} <= {*self.spellings}:
            raise KjuicerError(_CORRUPT)
        self._levels[0] = self._levels[0]._replace(size=len(self.spellings))
        self._marks = [self.spellings.index(mark) for mark in MARKS]
        self.packed = _core.KenLm(
            np.frombuffer(data, np.uint8), self._is_trie, self._levels, *self._marks
        )
        self._costs = self.packed.records(0)[1]
        # KenLM gives every model an <unk>, which is impossible if the ARPA file had none.
        self.unknown = 0 if self._costs[0] < NEVER - 1 else -1
        numbers = np.arange(-self.unknown, len(self.spellings), dtype=np.int32)
        self.words = numbers[~np.isin(numbers, self._marks)]

    def unigrams(self) -> BackoffLm:
        """The model's state of no history."""
        return BackoffLm(
            0,
            np.array([0, len(self.words)], np.uint32),
            np.array([-1], np.int32),
            np.zeros(1, np.float32),
            self._costs[self._marks[1:]],
            self.words,
            self._costs[self.words],
            np.zeros(len(self.words), np.int32),
            self.spellings,
            unknown=self.unknown,
            name=self.name,
        )

    def ngrams(self) -> NgramModel:
        if not self._is_trie:
            raise KjuicerError(
                "a KenLM probing file has only hashes of its n-grams, and this needs their words; "
                "give the ARPA file, or one from build_binary trie. A probing file serves CTC "
                "models and rescoring"
            )
        listed = [*self._marks, *self.words.tolist()]
        numbers = np.full(len(self.spellings), -1, np.int32)
        numbers[listed] = np.arange(len(listed))
        orders = []
        rows: NDArray[np.int32] = np.zeros((len(numbers), 0), np.int32)
        for level in range(len(self._levels)):
            words, costs, backoffs, ends = self.packed.records(level)
            if words.view(np.uint32).max(initial=0) >= len(numbers):
                raise KjuicerError(_CORRUPT)
            rows = np.column_stack([numbers[words], rows])
            is_misplaced = (rows[:, 1:] == BOS).any(1) | (rows[:, :-1] == EOS).any(1)
            kept = (rows >= 0).all(1) & ~is_misplaced
            orders.append((rows[kept], costs[kept], backoffs[kept]))
            if level + 1 < len(self._levels):
                size, counts = self._levels[level + 1].size, np.diff(ends, prepend=0)
                if ((counts < 0) | (counts > size)).any() or counts.sum() != size:
                    raise KjuicerError(_CORRUPT)
                rows = np.repeat(rows, counts, axis=0)
        model = NgramModel.from_rows([self.spellings[word] for word in listed], orders)
        return replace(model, name=self.name)


def _layout(data: bytes) -> tuple[bool, list[_Level], int]:
    """Whether it is a trie, its tables, and where the spellings start."""
    if b" incomplete\n" in data[:_TEST_VALUES_OFFSET] or len(data) < _SETTINGS_OFFSET:
        raise KjuicerError(_CORRUPT)
    is_usual_machine = data[_TEST_VALUES_OFFSET:_SETTINGS_OFFSET] == _TEST_VALUES
    if _VERSION not in data[:_TEST_VALUES_OFFSET] or not is_usual_machine:
        raise KjuicerError(
            "this KenLM file is not of format version 5 from a little-endian machine; "
            "build it again, or give the ARPA file"
        )
    order, spread, form, has_spellings, _ = _SETTINGS.unpack_from(data, _SETTINGS_OFFSET)
    offset = _SETTINGS_OFFSET + _SETTINGS.size
    counts = struct.unpack_from(f"<{order}Q", data, offset)
    if order < 2 or form > max(_SHORT_POINTERS) or max(counts) > 8 * len(data):
        raise KjuicerError(_CORRUPT)
    if not has_spellings:
        raise KjuicerError(
            "this KenLM file was built without its words, as DeepSpeech's scorers are; "
            "run build_binary without -v, or give the ARPA file"
        )
    offset = _aligned(offset + 8 * order)
    if form >= _TRIE:
        return True, *_trie_layout(data, offset, counts, form)
    return False, *_probing_layout(offset, counts, spread, form)


def _aligned(offset: int) -> int:
    return offset + -offset % 8


def _probing_layout(
    offset: int, counts: tuple[int, ...], spread: float, form: int
) -> tuple[list[_Level], int]:
    if not 1 <= spread < 1e6:
        raise KjuicerError(_CORRUPT)
    buckets = [max(count + 1, int(np.float32(spread) * np.float32(count))) for count in counts]
    weights = 12 if form == _PROBING_WITH_REST else 8
    offset += 8 + 12 * buckets[0]  # The index of the words.
    sizes = [counts[0] + 1, *buckets[1:]]  # The count may leave out <unk>.
    record_bytes = [weights, *[8 + weights] * (len(counts) - 2), 12]
    levels = []
    for size, each in zip(sizes, record_bytes, strict=True):
        levels.append(_Level(offset, size, 8 * each))
        offset += size * each
    return levels, offset


def _trie_layout(
    data: bytes, offset: int, counts: tuple[int, ...], form: int
) -> tuple[list[_Level], int]:
    offset += 8 + 8 * counts[0]  # The index of the words.
    probability_bits, backoff_bits, bins, bins_step = 31, 32, 0, 0
    if form in _QUANTIZED:
        probability_bits, backoff_bits = data[offset + 1], data[offset + 2]
        if max(probability_bits, backoff_bits) > _MOST_BIN_BITS:
            raise KjuicerError(_CORRUPT)
        bins, bins_step = offset + 8, (4 << probability_bits) + (4 << backoff_bits)
        offset = bins + (len(counts) - 2) * bins_step + (4 << probability_bits)
    levels = [_Level(offset, counts[0], 128)]
    offset += 16 * (counts[0] + 2)
    word_bits = counts[0].bit_length()
    for count, next_count in zip(counts[1:], [*counts[2:], None], strict=True):
        pointer_bits = high_bits = num_high_bits = 0
        if next_count is None:
            backoff_bits = 0
        elif form in _SHORT_POINTERS:
            pointer_bits = _short_pointer_bits(count, next_count, data[offset + 1])
            high_bits, num_high_bits = _aligned(offset) + 8, (next_count >> pointer_bits) + 1
            offset += 8 * (1 + num_high_bits) + 7
        else:
            pointer_bits = next_count.bit_length()
        fields = word_bits, probability_bits, backoff_bits, pointer_bits
        levels.append(_Level(offset, count, sum(fields), *fields, bins, high_bits, num_high_bits))
        offset += ((count + 1) * sum(fields) + 7) // 8 + 8
        bins += bins_step
    return levels, offset


def _short_pointer_bits(count: int, next_count: int, most_left_out: int) -> int:
    """The width that makes the records and the table of high bits smallest together."""
    whole = next_count.bit_length()
    widths = range(whole, max(whole - most_left_out, 0) - 1, -1)
    return min(widths, key=lambda bits: 64 * (next_count >> bits) + (count + 1) * bits)
