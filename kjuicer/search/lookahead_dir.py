"""Opening a directory with HCLr.fst and Gr.fst. Their forms for the search are cached."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from kjuicer.errors import located
from kjuicer.graph.lookahead import CACHE_VERSION, LookaheadGraph
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.cache import Arrays, cached_arrays
from kjuicer.lm.backoff import lm_arrays, lm_of_arrays
from kjuicer.search.composition import BareGraph, Composition, Origin
from kjuicer.search.graph_check import check_graph_fits
from kjuicer.search.graph_layout import (
    LAYOUT_VERSION,
    InputLabels,
    graph_of_layout,
    layout_digest,
    whole_layout,
)


def open_lookahead(file: Path, transitions: TransitionModel, with_grammar: bool) -> Composition:
    opened = LookaheadGraph(file.parent, transitions)
    grammar = opened.take_lm()
    inputs = InputLabels.of_model(transitions)

    def bare(layout: Arrays) -> Composition:
        core = graph_of_layout(layout)
        origin = Origin(lambda: opened, transitions, core)
        return Composition(BareGraph(core, inputs.num_pdfs, opened.words, True, origin))

    def prepare() -> Arrays:
        with located(file):
            check_graph_fits(opened.fst, transitions)
            layout = whole_layout(opened.fst, inputs, dynamic=True)
        composed = bare(layout).with_lm(grammar)
        assert composed.lm is not None
        lacking = "".join(f"{word}\n" for word in composed.lacking).encode()
        return layout | lm_arrays(composed.lm) | {"lacking": np.frombuffer(lacking, np.uint8)}

    kind = f"{opened.cache_kind}-layout-{layout_digest(transitions)}"
    arrays = cached_arrays(kind, LAYOUT_VERSION + CACHE_VERSION, opened.sources, prepare)
    if not with_grammar:
        return bare(arrays)
    lacking = tuple(arrays["lacking"].tobytes().decode().split("\n")[:-1])
    return replace(bare(arrays), lm=lm_of_arrays(arrays, grammar.name), lacking=lacking)
