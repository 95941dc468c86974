"""A graph that is ready to be searched."""

import numpy as np
from numpy.typing import ArrayLike

from kjuicer import _core
from kjuicer.errors import KjuicerError, located
from kjuicer.fst.epsilon_cycles import unroll_epsilon_cycles
from kjuicer.fst.files import read_fst
from kjuicer.fst.fst import Fst
from kjuicer.hmm.transitions import MAX_PDFS, TransitionModel
from kjuicer.io.streams import Source, describe

_STATES_CHECKED = 100_000


class DecodingGraph:
    """An FST in the search's layout. Any number of decoders and threads can share one.

    Attributes:
        num_pdfs: how many columns the scores must have.
    """

    def __init__(self, fst: Fst, pdf_of_label: ArrayLike | None = None) -> None:
        """``pdf_of_label[i]`` is the column of the scores for input label i; by default, i - 1."""
        if pdf_of_label is None:
            highest = min(int(fst.arcs["ilabel"].max(initial=1)), MAX_PDFS)
            pdf_of_label = np.arange(-1, highest)
        pdfs = np.ascontiguousarray(pdf_of_label, dtype=np.int32)
        self._core = _core.Graph(unroll_epsilon_cycles(fst).packed, pdfs)
        self.num_pdfs = int(pdfs.max(initial=0)) + 1

    @classmethod
    def load(cls, graph: Source, model: Source | None = None) -> "DecodingGraph":
        """Read an HCLG.fst, with the final.mdl whose transition-ids are its input labels."""
        return load_graph(graph, None if model is None else TransitionModel.load(model))


def load_graph(name: Source, transitions: TransitionModel | None) -> DecodingGraph:
    fst = read_fst(name)
    with located(describe(name)):
        if transitions is None:
            return DecodingGraph(fst)
        check_graph_fits(fst, transitions)
        return DecodingGraph(fst, transitions.pdf)


def check_graph_fits(fst: Fst, transitions: TransitionModel) -> None:
    """Refuse a graph of another model, even one whose labels are all in range.

    With the wrong numbering, the graph's self-loops have the labels of other transitions. A
    one-state phone may loop by leaving and entering again, so those labels pass too.
    """
    offsets = fst.offsets[: _STATES_CHECKED + 1]
    arcs = fst.arcs[: offsets[-1]]
    sources = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    labels = arcs["ilabel"][(arcs["next"] == sources) & (arcs["ilabel"] > 0)]
    labels = labels[labels <= transitions.num_ids]
    reenters = transitions.is_final[labels] & (transitions.hmm_state[labels] == 0)
    wrong = np.count_nonzero(~(transitions.is_self_loop[labels] | reenters))
    if wrong:
        raise KjuicerError(
            f"{wrong} of the graph's self-loops are not self-loops in the model: "
            "the graph was built for another model"
        )
