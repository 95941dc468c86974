"""A sequence loss over Kaldi graphs, as in LF-MMI."""

import math
import numbers
from collections.abc import Sequence
from functools import cached_property
from importlib.util import find_spec
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from kjuicer import _core
from kjuicer.errors import KjuicerError, UtteranceError, located
from kjuicer.fst.editing import linear_fst
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import compose_sorted, connect, sort_arcs
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.streams import Source
from kjuicer.k2.engine import MAX_ACTIVE, WIDEST_BEAM
from kjuicer.k2.graph import read_graph, searchable
from kjuicer.k2.library import Fsa, import_k2
from kjuicer.search.batch import skipped, split_batch
from kjuicer.search.options import SearchOptions
from kjuicer.search.scores import checked_scores


class MmiLoss(nn.Module):
    """The negative log-posterior of each reference, against all paths of a denominator graph.

    It runs in k2 if that is installed, and else on the CPU, in the core.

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
        if connect(self._fst).start < 0:
            raise KjuicerError("the denominator graph has no path to a final state")
        self._num_pdfs = int(self._pdfs.max()) + 1
        self._denominator = searchable(self._fst, self._pdfs) if find_spec("k2") else None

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
                checked_scores(rows, self._num_pdfs)
                numerator = self._numerator(reference)
            if len(rows) and numerator.start >= 0:
                kept.append((index, 0, len(rows)))
                numerators.append(numerator)
            else:
                skipped(index, UtteranceError("it is empty, or the graph lacks its words"))
        if not kept:
            return scores[:0].sum()

        scaled = scores.float() * self._options.acoustic_scale
        if self._denominator is None:
            own = [scaled[index, :frames] for index, _, frames in kept]
            losses = torch.stack(list(map(self._native_loss, own, numerators)))
        else:
            dense = import_k2().DenseFsaVec(scaled, torch.tensor(kept, dtype=torch.int32))
            if self._denominator.device != scores.device:
                self._denominator = self._denominator.to(scores.device)
            graphs = [searchable(numerator, self._pdfs) for numerator in numerators]
            wanted = _log_total(graphs, dense, WIDEST_BEAM)
            losses = _log_total([self._denominator], dense, self._options.beam) - wanted
        fits = losses.isfinite()
        for (index, _, frames), fit in zip(kept, fits.tolist(), strict=True):
            if not fit:
                skipped(index, UtteranceError(f"no path within the beam fits its {frames} frames"))
        return losses[fits].sum().float()

    @cached_property
    def _by_word(self) -> Fst:
        return sort_arcs(self._fst, "olabel")

    def _numerator(self, reference: Fst | Sequence[int]) -> Fst:
        if isinstance(reference, Fst):
            return connect(reference)
        words = reference.tolist() if hasattr(reference, "tolist") else list(reference)
        if not all(isinstance(w, numbers.Integral) and 0 < int(w) < 2**31 for w in words):
            raise KjuicerError("a reference must be an Fst, or ids from words.txt above 0")
        return connect(compose_sorted(self._by_word, linear_fst(words)))

    def _native_loss(self, scores: Tensor, numerator: Fst) -> Tensor:
        rivals = self._native_total(self._fst, scores, self._options.beam)
        return rivals - self._native_total(numerator, scores, math.inf)

    def _native_total(self, graph: Fst, scores: Tensor, beam: float) -> Tensor:
        """The log of the summed weight of the paths, by the forward-backward of GMM training."""
        pdfs, values = self._pdfs.astype(np.int32), scores.detach().cpu().contiguous().numpy()
        no_costs, settings = np.zeros(len(pdfs), np.float32), (beam, 1.0, 0, True)
        cost, _, frames, labels, posteriors = _core.align_scores(
            values, graph.packed, pdfs, no_costs, settings
        )
        used = scores[torch.from_numpy(frames).long(), torch.from_numpy(pdfs[labels]).long()]
        # This sum is 0, and its gradient is the posteriors, which is that of the total.
        return ((used - used.detach()) * used.new_tensor(posteriors)).sum().double() - cost


def _log_total(graphs: list[Fsa], dense: Any, beam: float) -> Tensor:
    """For each utterance, the log of the summed weight of its paths through its graph."""
    k2 = import_k2()
    bare = k2.Fsa(k2.create_fsa_vec(graphs).arcs).to(dense.device)
    most = min(max(graph.shape[0] for graph in graphs), MAX_ACTIVE)
    beam = min(beam, WIDEST_BEAM)
    lattices = k2.intersect_dense_pruned(bare, dense, beam, beam, 0, most)
    return lattices.get_tot_scores(use_double_scores=True, log_semiring=True)
