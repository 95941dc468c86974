"""Laying an FST out for the search. That of a large file is kept in the cache, and mapped."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.fst.binary import Block, BlockReader, read_binary
from kjuicer.fst.epsilon_cycles import unroll_epsilon_cycles
from kjuicer.fst.fst import Fst
from kjuicer.hmm.transitions import MAX_PDFS, TransitionModel
from kjuicer.io.cache import Arrays, cached_arrays
from kjuicer.io.streams import open_input
from kjuicer.search.graph_check import check_graph_fits

LAYOUT_VERSION = 1  # Of Graph::Layout in csrc/search/graph.h, and of the arrays below.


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


def laid_out(
    fst: Fst, inputs: InputLabels, dynamic: bool = False, base: _core.Graph | None = None
) -> _core.Graph:
    """A `dynamic` graph has no grammar. It is laid out sooner if it only adds words to a `base`."""
    builder = _builder(fst.start, fst.num_states, inputs)
    if dynamic:
        builder.look_ahead(fst.packed, base)
    graph = _built(builder, lambda: [fst])
    return laid_out(unroll_epsilon_cycles(fst), inputs, dynamic) if graph is None else graph


def laid_out_file(path: Path, model: TransitionModel | None) -> tuple[_core.Graph, int]:
    """The static graph in a file that `BlockReader` takes, and its number of pdfs."""
    kind = "graph" if model is None else f"graph-{_digest(model)}"
    arrays = cached_arrays(kind, LAYOUT_VERSION, [path], lambda: _converted(path, model))
    start, used_pdfs, num_pdfs = arrays["numbers"].tolist()
    graph = _core.Graph(start, used_pdfs, arrays["arcs"], arrays["labels"], arrays["finals"])
    return graph, num_pdfs


def _converted(path: Path, model: TransitionModel | None) -> Arrays:
    """Only the layout is ever whole in memory, unless there are epsilon cycles to unroll."""
    with open_input(path) as stream:
        reader = BlockReader(stream)
        inputs = InputLabels.of_model(model) if model else InputLabels.plain(reader.blocks())
        header = reader.header
        if model and (first := next(reader.blocks(), None)):
            check_graph_fits(first, model)
        graph = _built(_builder(header.start, header.num_states, inputs), reader.blocks)
        if graph is None:
            stream.seek(0)
            graph = laid_out(read_binary(stream), inputs)
    start, used_pdfs, arcs, labels, finals = graph.layout()
    numbers = np.array([start, used_pdfs, inputs.num_pdfs])
    return {"numbers": numbers, "arcs": arcs, "labels": labels, "finals": finals}


def _builder(start: int, num_states: int, inputs: InputLabels) -> _core.GraphBuilder:
    return _core.GraphBuilder(start, num_states, inputs.pdfs, inputs.entries.view(np.uint8))


def _built(
    builder: _core.GraphBuilder, blocks: Callable[[], Iterable[Block | Fst]]
) -> _core.Graph | None:
    """None if there is an epsilon cycle."""
    for take in (builder.count, builder.convert):
        for block in blocks():
            take(block.packed)
    return builder.finish()


def _digest(model: TransitionModel) -> str:
    """Of what the layout and `check_graph_fits` depend on. Further training does not change it."""
    parts = [model.pdf, model.phone, model.hmm_state, model.destination]
    return hashlib.sha256(np.stack([*parts, model.is_final, model.is_entry])).hexdigest()[:16]
