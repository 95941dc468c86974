"""Decoding graphs in the form that k2 intersects with scores."""

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError, located
from kjuicer.fst.files import read_fst
from kjuicer.fst.fst import Fst
from kjuicer.hmm.transitions import MAX_PDFS, TransitionModel
from kjuicer.io.streams import Source, describe
from kjuicer.k2.arrays import FINAL_LABEL, make_fsa
from kjuicer.k2.epsilons import fold_epsilons
from kjuicer.k2.library import Fsa, import_k2
from kjuicer.search.graph_check import check_graph_fits


def graph_to_k2(graph: Fst | Source, model: Source | None = None) -> Fsa:
    """An HCLG, or its file, for `k2.intersect_dense_pruned`. Every arc takes a frame.

    The labels are columns of the scores: the pdfs that `model`, a final.mdl, gives the graph's
    transition-ids, or without one the input labels less 1. The attributes are `aux_labels`
    (ragged), `transition_ids`, `lm_scores` and `num_pdfs`.

    Example::

        fsa = kjuicer.graph_to_k2("exp/tri1/graph/HCLG.fst", "exp/tri1/final.mdl")
    """
    import_k2()
    return searchable(*read_graph(graph, None if model is None else TransitionModel.load(model)))


def read_graph(graph: Fst | Source, transitions: TransitionModel | None) -> tuple[Fst, NDArray]:
    """The graph, and the pdf of each input label."""
    fst = graph if isinstance(graph, Fst) else read_fst(graph)
    if transitions is None:
        return fst, np.arange(-1, min(int(fst.arcs["ilabel"].max(initial=1)), MAX_PDFS))
    with located("the graph" if isinstance(graph, Fst) else describe(graph)):
        check_graph_fits(fst, transitions)
    return fst, transitions.pdf


def searchable(fst: Fst, pdf_of_label: NDArray) -> Fsa:
    highest = int(fst.arcs["ilabel"].max(initial=0))
    if highest >= len(pdf_of_label):
        raise KjuicerError(
            f"the graph has the input label {highest}, but the model has only "
            f"{len(pdf_of_label) - 1} transition-ids: the graph was built for another model"
        )
    start, arcs, words = fold_epsilons(fst)
    ids = np.maximum(arcs["label"], 0)
    arcs["label"] = np.where(ids > 0, pdf_of_label[ids], FINAL_LABEL)
    fsa = make_fsa(arcs, start, aux_labels=words, transition_ids=ids, lm_scores=arcs["score"])
    if fsa.num_arcs:
        fsa = import_k2().connect(fsa)
    fsa.num_pdfs = int(pdf_of_label.max()) + 1
    return fsa
