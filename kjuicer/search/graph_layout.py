"""Laying an FST out for the search. That of a large file is kept in the cache, and mapped."""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import KjuicerError
from kjuicer.fst.binary import Block, BlockReader, read_binary
from kjuicer.fst.epsilon_cycles import unroll_epsilon_cycles
from kjuicer.fst.fst import Fst
from kjuicer.hmm.transitions import MAX_PDFS, TransitionModel
from kjuicer.io.cache import Arrays, Piece, cached_arrays, cached_pieces, joined
from kjuicer.io.streams import open_input
from kjuicer.search.graph_check import check_graph_fits

LAYOUT_VERSION = 2  # Of Graph::Layout in csrc/search/graph.h, and of the arrays below.
_ARC_WORDS, _LABELS_WORDS = 3, 2  # The int32s of one arc in each of its two arrays.


@dataclass(frozen=True, eq=False)
class InputLabels:
    """For each input label, its column of the scores, and whether it starts a phone."""

    pdfs: NDArray[np.int32]
    entries: NDArray[np.bool_]

    @classmethod
    def of_model(cls, model: TransitionModel) -> "InputLabels":
        return cls(model.pdf, model.is_entry & ~model.is_self_loop & (model.phone > 0))

    @classmethod
    def plain(cls, blocks: Iterable[Block | Fst]) -> "InputLabels":
        """Label i has column i - 1, up to the highest label of the arcs."""
        highest = max((int(block.arcs["ilabel"].max(initial=1)) for block in blocks), default=1)
        return cls(np.arange(-1, min(highest, MAX_PDFS), dtype=np.int32), np.zeros(0, bool))

    @property
    def num_pdfs(self) -> int:
        return int(self.pdfs.max(initial=0)) + 1


class _NeedsWholeFstError(Exception):
    """The FST has epsilon cycles to unroll, or its blocks are not as they were counted."""


def laid_out(
    fst: Fst, inputs: InputLabels, dynamic: bool = False, base: _core.Graph | None = None
) -> _core.Graph:
    """A `dynamic` graph has no grammar. It is laid out sooner if it only adds words to a `base`."""
    return graph_of_layout(whole_layout(fst, inputs, dynamic, base))


def laid_out_file(path: Path, model: TransitionModel | None) -> tuple[_core.Graph, int]:
    """The static graph in a file that `BlockReader` takes, and its number of pdfs."""

    def from_whole_fst() -> Arrays:
        with open_input(path) as stream:
            fst = read_binary(stream)
        inputs = InputLabels.of_model(model) if model else InputLabels.plain([fst])
        return whole_layout(fst, inputs)

    kind = "graph" if model is None else f"graph-{layout_digest(model)}"
    try:
        arrays = cached_pieces(kind, LAYOUT_VERSION, [path], lambda: _file_pieces(path, model))
    except _NeedsWholeFstError:
        arrays = cached_arrays(kind, LAYOUT_VERSION, [path], from_whole_fst)
    return graph_of_layout(arrays), int(arrays["num_pdfs"][0])


def graph_of_layout(arrays: Arrays) -> _core.Graph:
    start, used_pdfs = int(arrays["start"][0]), int(arrays["used_pdfs"][0])
    parts = arrays["arcs"], arrays["labels"], arrays["finals"]
    look_ahead = [arrays[name] for name in sorted(arrays) if name.startswith("look_ahead_")]
    return _core.Graph(start, used_pdfs, *parts, look_ahead)


def whole_layout(
    fst: Fst, inputs: InputLabels, dynamic: bool = False, base: _core.Graph | None = None
) -> Arrays:
    def layout(fst: Fst, base: _core.Graph | None) -> Arrays:
        builder = _builder(fst.start, fst.num_states, inputs)
        if dynamic:
            builder.look_ahead(fst.packed, base)
        builder.count(fst.packed)
        arrays = joined(_pieces(builder, [fst], inputs))
        return arrays | {f"look_ahead_{i}": a for i, a in enumerate(builder.take_look_ahead())}

    with suppress(_NeedsWholeFstError):
        return layout(fst, base)
    try:
        return layout(unroll_epsilon_cycles(fst), None)
    except _NeedsWholeFstError:
        raise KjuicerError(
            "the graph's cycles of epsilons cannot be removed; is it corrupt?"
        ) from None


def _file_pieces(path: Path, model: TransitionModel | None) -> Iterator[Piece]:
    with open_input(path) as stream:
        reader = BlockReader(stream)
        if model and (first := next(reader.blocks(), None)):
            check_graph_fits(first, model)
        inputs = InputLabels.of_model(model) if model else InputLabels.plain(reader.blocks())
        builder = _builder(reader.header.start, reader.header.num_states, inputs)
        if reader.header.fst_type == "const":
            for states in reader.const_states():
                builder.count_const(states.view(np.int32))
        else:
            for block in reader.blocks():
                builder.count(block.packed)
        yield from _pieces(builder, reader.blocks(), inputs)


def _builder(start: int, num_states: int, inputs: InputLabels) -> _core.GraphBuilder:
    return _core.GraphBuilder(start, num_states, inputs.pdfs, inputs.entries.view(np.uint8))


def _pieces(
    builder: _core.GraphBuilder, blocks: Iterable[Block | Fst], inputs: InputLabels
) -> Iterator[Piece]:
    """The layout, from a builder that has counted the states."""
    for block in blocks:
        if (converted := builder.convert(block.packed)) is None:
            raise _NeedsWholeFstError
        yield Piece("arcs", (builder.num_arcs * _ARC_WORDS,), converted[0])
        yield Piece("labels", (builder.num_arcs * _LABELS_WORDS,), converted[1])
    if (ending := builder.finish()) is None:
        raise _NeedsWholeFstError
    start, used_pdfs, finals = ending
    yield Piece("finals", finals.shape, finals)
    for name, number in ("start", start), ("used_pdfs", used_pdfs), ("num_pdfs", inputs.num_pdfs):
        yield Piece(name, (1,), np.array([number]))


def layout_digest(model: TransitionModel) -> str:
    """Of what the layout and `check_graph_fits` depend on. Further training does not change it."""
    parts = [model.pdf, model.phone, model.hmm_state, model.destination]
    table = np.stack([*parts, model.is_final, model.is_entry])
    return hashlib.sha256(table.tobytes()).hexdigest()[:16]
