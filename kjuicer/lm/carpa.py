"""Kaldi's G.carpa.

Its body is an array of 32-bit cells. A history has its log probability, its back-off weight, the
number of its children, and a word and a link for each child. An even link is the bits of a leaf's
log probability. An odd link is twice the distance to the child's own record, plus one; or, if
negative, the same of an index into a table of far addresses.
"""

import dataclasses
import struct

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.io.streams import Source, Stream
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.tokens import Reader, writing
from kjuicer.lm.backoff import BackoffLm
from kjuicer.lm.ngrams import BOS, EOS, MARKS, MAX_ORDER, NEVER, NgramModel
from kjuicer.lm.vocabulary import word_ids

_HEAD = 3  # The cells before a history's children.
_MOST_UNUSED_IDS = 1 << 24  # The file has an address for every id up to the highest.
_SIZE = struct.Struct("<bq")


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise KjuicerError(f"{fault}: the file is corrupt")


def parse_carpa(stream: Stream) -> BackoffLm:
    """Read a model whose words are the ids of its words.txt."""
    reader = Reader(stream)
    if reader.peek() == b"\4":
        raise KjuicerError(
            "this is an early form of G.carpa; make it again with kjuicer compile-lm"
        )
    reader.expect("<ConstArpaLm>")
    reader.expect("<LmInfo>")
    bos, eos, unknown, order = (reader.integer() for _ in range(4))
    reader.expect("</LmInfo>")
    reader.expect("<LmStates>")
    cells = reader.array(np.int32, _SIZE.unpack(reader.raw(_SIZE.size))[1])
    reader.expect("</LmStates>")
    unigrams, far = (_read_addresses(reader, name) for name in ("LmUnigram", "LmOverflow"))
    reader.expect("</ConstArpaLm>")
    size = len(unigrams)
    _require(0 <= bos < size and 0 <= eos < size and bos != eos, "<s> or </s> is missing")
    _require(1 <= order <= MAX_ORDER, f"the order is {order}")
    numbers = np.arange(len(MARKS), len(MARKS) + size, dtype=np.int32)
    numbers[[bos, eos]] = BOS, EOS
    orders = [(numbers[rows], *rest) for rows, *rest in _ngrams(cells, unigrams, far, order)]
    model = NgramModel.from_rows([*MARKS, *map(str, range(size))], orders)
    lm = BackoffLm.from_ngrams(model).relabel(np.arange(-len(MARKS), size))
    return dataclasses.replace(lm, unknown=max(unknown, -1))


def _read_addresses(reader: Reader, name: str) -> NDArray[np.int64]:
    reader.expect(f"<{name}>")
    addresses = reader.array(np.int64, reader.count()) - 1
    reader.expect(f"</{name}>")
    return addresses


def _costs(bits: NDArray[np.int32]) -> NDArray[np.float32]:
    with np.errstate(invalid="ignore"):
        costs = 0 - bits.view(np.float32)
    _require(np.all(costs > -1e6), "a probability is not a number")
    return np.where(costs > 1e6, np.float32(NEVER), costs)


def _ngrams(cells: NDArray, unigrams: NDArray, far: NDArray, highest: int) -> list:
    """The rows, costs and back-off costs of each order."""
    rows = np.flatnonzero(unigrams >= 0).astype(np.int32)[:, None]
    at = unigrams[rows[:, 0]]
    bits, is_record = np.zeros(len(rows), np.int32), np.ones(len(rows), bool)
    orders, room = [], len(cells) // 2
    for order in range(1, highest + 1):
        _require(np.all((at >= 0) & (at <= len(cells) - _HEAD)), "an address is out of range")
        bits[is_record] = cells[at]
        backoffs = np.zeros(len(rows), np.float32)
        backoffs[is_record] = _costs(cells[at + 1]) if order < highest else 0
        is_known = rows.max(axis=1, initial=0) < len(unigrams)
        orders.append((rows[is_known], _costs(bits)[is_known], backoffs[is_known]))
        counts = cells[at + 2].astype(np.int64)
        room -= counts.sum()
        fits = np.all((counts >= 0) & (at + _HEAD + 2 * counts <= len(cells)))
        _require(fits and room >= 0, "a history has an impossible number of children")
        owners = np.repeat(np.arange(len(at)), counts)
        places = (at + _HEAD - 2 * (np.cumsum(counts) - counts))[owners]
        places += 2 * np.arange(len(owners))
        _require(np.all(cells[places] >= 0), "a word is negative")
        rows = np.column_stack([rows[is_record][owners], cells[places]])
        bits = cells[places + 1]
        is_record = bits % 2 == 1
        at = _follow(at[owners[is_record]], bits[is_record].astype(np.int64), far)
    return orders


def _follow(parents: NDArray, links: NDArray, far: NDArray) -> NDArray[np.int64]:
    addresses, distances = parents + links // 2, np.abs(links) // 2
    is_far = links <= 1
    _require(np.all(distances[is_far] < len(far)), "an address is out of range")
    addresses[is_far] = far[distances[is_far]]
    return addresses


def write_carpa(name: Source, model: NgramModel, words: SymbolTable, unknown: int = -1) -> None:
    """Write what utils/build_const_arpa_lm.sh writes. `unknown` is the id in oov.int."""
    ids = word_ids(model.spellings, words, model.name)
    ids[[BOS, EOS]] = [words.id(mark) for mark in MARKS]
    if ids.max() > len(words) + _MOST_UNUSED_IDS:
        raise KjuicerError(f"{words.name}: the ids are too sparse; number from 0")
    model = model.subset(ids[model.words] >= 0)
    orders = [
        (ids[model.rows(np.arange(s.start, s.stop), order)], model.costs[s], model.backoffs[s])
        for order, s in enumerate(model.levels, 1)
    ]
    trie = NgramModel.from_rows([], orders)
    cells, addresses = _lay_out(trie)
    unigrams = np.zeros(trie.words[trie.levels[0]].max() + 1, "<i8")
    unigrams[trie.words[trie.levels[0]]] = addresses[trie.levels[0]] + 1
    with writing(name) as writer:
        writer.token("<ConstArpaLm>", "<LmInfo>")
        writer.integer(int(ids[BOS]), int(ids[EOS]), unknown, model.declared_order)
        writer.token("</LmInfo>", "<LmStates>")
        writer.stream.write(_SIZE.pack(8, len(cells)))
        writer.stream.write(cells.data)
        writer.token("</LmStates>", "<LmUnigram>")
        writer.integer(len(unigrams))
        writer.stream.write(unigrams.data)
        writer.token("</LmUnigram>", "<LmOverflow>")
        writer.integer(0)
        writer.token("</LmOverflow>", "</ConstArpaLm>")


def _lay_out(trie: NgramModel) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
    """The cells, with records in depth-first order, and the address of each node."""
    counts = np.bincount(trie.parents[1:], minlength=len(trie.parents))
    is_record = (counts > 0) | (trie.backoffs != 0) | (trie.parents == 0)
    is_record[0] = False
    sizes = np.where(is_record, _HEAD + 2 * counts, 0)
    subtrees = sizes.copy()
    for level in reversed(trie.levels):
        np.add.at(subtrees, trie.parents[level], subtrees[level].copy())
    before, first_child = np.cumsum(subtrees) - subtrees, np.cumsum(counts) - counts + 1
    addresses = np.zeros_like(sizes)
    cells = np.empty(subtrees[0], "<i4")
    for order in range(1, trie.order + 1):
        for nodes in trie.blocks(order):
            parents = trie.parents[nodes]
            distances = sizes[parents] + before[nodes] - before[first_child[parents]]
            addresses[nodes] = addresses[parents] + distances
            bits, own = (0 - trie.costs[nodes]).view(np.int32), is_record[nodes]
            at = addresses[nodes[own]]
            cells[at], cells[at + 2] = bits[own], counts[nodes[own]]
            cells[at + 1] = (0 - trie.backoffs[nodes[own]]).view(np.int32)
            if order > 1:
                if distances.max() >= 2**30:
                    raise KjuicerError("one word's n-grams take over 4 GB; prune the model")
                at = addresses[parents] + _HEAD + 2 * (nodes - first_child[parents])
                cells[at] = trie.words[nodes]
                cells[at + 1] = np.where(own, 2 * distances + 1, bits & ~1)
    return cells, addresses
