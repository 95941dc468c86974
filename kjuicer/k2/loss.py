"""A sequence loss over Kaldi graphs, as in LF-MMI."""

import numbers
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from kjuicer.errors import KjuicerError, UtteranceError, located
from kjuicer.fst.fst import Fst
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.streams import Source
from kjuicer.k2.convert import fst_from_k2, fst_to_k2
from kjuicer.k2.engine import MAX_ACTIVE, WIDEST_BEAM
from kjuicer.k2.graph import read_graph, searchable
from kjuicer.k2.library import Fsa, import_k2
from kjuicer.search.batch import skipped, split_batch
from kjuicer.search.options import SearchOptions
from kjuicer.search.scores import checked_scores


class MmiLoss(nn.Module):
    """The negative log-posterior of each reference, against all paths of a denominator graph.

    Args:
        graph, model: the denominator, as for `graph_to_k2`.
        acoustic_scale: the factor of the scores.
        beam: paths further than this from the best are left out; ``math.inf`` keeps them all.

    Example::

        criterion = kjuicer.MmiLoss("graph/HCLG.fst", "final.mdl", acoustic_scale=0.1)
        criterion(scores, word_ids, lengths).backward()
    """

    def __init__(
        self,
        graph: Fst | Source,
        model: Source | None = None,
        *,
        acoustic_scale: float = 1.0,
        beam: float = 20.0,
    ) -> None:
        super().__init__()
        self._options = SearchOptions(acoustic_scale=acoustic_scale, beam=beam)
        transitions = None if model is None else TransitionModel.load(model)
        self._fst, self._pdfs = read_graph(graph, transitions)
        self._denominator = searchable(self._fst, self._pdfs)
        if self._denominator.num_arcs == 0:
            raise KjuicerError("the denominator graph has no path to a final state")

    def forward(
        self,
        scores: Tensor,
        references: Sequence[Fst | Sequence[int]],
        lengths: ArrayLike | None = None,
    ) -> Tensor:
        """The sum of the losses of [batch, frames, pdfs] scores, of which `lengths` are real.

        A reference is an alignment graph, or word ids, which stand for the denominator's paths
        with those words. An utterance that does not fit its reference is logged and adds nothing.

        Args:
            references: one for each utterance.
        """
        utterances = split_batch(scores, lengths)
        if len(references) != len(utterances):
            raise KjuicerError(f"{len(references)} references for a batch of {len(utterances)}")
        kept, numerators = [], []
        for index, (rows, reference) in enumerate(zip(utterances, references, strict=True)):
            with located(f"utterance {index} of the batch"):
                checked_scores(rows, self._denominator.num_pdfs)
                numerator = self._numerator(reference)
            if len(rows) and numerator.num_arcs:
                kept.append((index, 0, len(rows)))
                numerators.append(numerator)
            else:
                skipped(index, UtteranceError("it is empty, or the graph lacks its words"))
        if not kept:
            return scores[:0].sum()

        k2 = import_k2()
        dense = k2.DenseFsaVec(
            scores.float() * self._options.acoustic_scale, torch.tensor(kept, dtype=torch.int32)
        )
        if self._denominator.device != scores.device:
            self._denominator = self._denominator.to(scores.device)
        wanted = _log_total(numerators, dense, WIDEST_BEAM)
        losses = _log_total([self._denominator], dense, self._options.beam) - wanted
        fits = losses.isfinite()
        for (index, _, frames), fit in zip(kept, fits.tolist(), strict=True):
            if not fit:
                skipped(index, UtteranceError(f"no path within the beam fits its {frames} frames"))
        return losses[fits].sum().float()

    @cached_property
    def _by_word(self) -> Fsa:
        return import_k2().arc_sort(fst_to_k2(self._fst).invert())

    def _numerator(self, reference: Fst | Sequence[int]) -> Fsa:
        if not isinstance(reference, Fst):
            k2 = import_k2()
            words = reference.tolist() if hasattr(reference, "tolist") else list(reference)
            if not all(isinstance(w, numbers.Integral) and 0 < int(w) < 2**31 for w in words):
                raise KjuicerError("a reference must be an Fst, or ids from words.txt above 0")
            steps = ((n, n + 1, word, word, 0.0) for n, word in enumerate(words))
            sentence = fst_to_k2(Fst.from_arcs(steps, {len(words): 0.0}))
            del sentence.aux_labels
            paths = k2.connect(k2.intersect(self._by_word, sentence))
            reference = fst_from_k2(paths.invert())
        return searchable(reference, self._pdfs)


def _log_total(graphs: list[Fsa], dense: Any, beam: float) -> Tensor:
    """For each utterance, the log of the summed weight of its paths through its graph."""
    k2 = import_k2()
    bare = k2.Fsa(k2.create_fsa_vec(graphs).arcs).to(dense.device)
    most = min(max(graph.shape[0] for graph in graphs), MAX_ACTIVE)
    beam = min(beam, WIDEST_BEAM)
    lattices = k2.intersect_dense_pruned(bare, dense, beam, beam, 0, most)
    return lattices.get_tot_scores(use_double_scores=True, log_semiring=True)
