"""From a batch of scores to Kaldi lattices, by k2's pruned intersection."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.fst.fst import Fst
from kjuicer.k2.arrays import FINAL_LABEL, members, words_of
from kjuicer.k2.convert import NO_PATH, lattice_with_costs
from kjuicer.k2.graph import with_every_state_final
from kjuicer.k2.library import Fsa, import_k2, k2_device
from kjuicer.k2.lm import K2Lm
from kjuicer.k2.options import DEFAULT_BATCH_FRAMES, EngineOptions
from kjuicer.lattice.arcs import state_level
from kjuicer.lattice.lattice import Lattice
from kjuicer.options import flag
from kjuicer.search.engine import Found
from kjuicer.search.options import SearchOptions
from kjuicer.search.scores import Scores, checked_scores

T = TypeVar("T")

MAX_ACTIVE = 1 << 17  # k2 allocates by this number for each utterance, whatever the search needs.
WIDEST_BEAM = 1e10
_ROUNDING = 0.05  # k2 prunes in single precision, and may drop the best path at a beam of 0.
_FIRST_PASS_MARGIN = 4.0  # Added to the lattice beam while the LM's costs are still unknown.


class K2Engine:
    """An `Engine`. `K2Decoder` explains the arguments."""

    def __init__(
        self,
        graph: Fsa,
        options: SearchOptions,
        lm: Fst | None = None,
        device: str | torch.device = "cpu",
        batch_frames: int = DEFAULT_BATCH_FRAMES,
    ) -> None:
        self.options = options
        for name in ("beam_delta", "model_end_beam"):
            if getattr(self.options, name) != getattr(SearchOptions, name):
                raise KjuicerError(
                    f"k2 has no {flag(name)}; leave it out, or use the native engine"
                )
        self._batch_frames = EngineOptions(batch_frames=batch_frames).batch_frames
        self._device = k2_device(device)
        self._graph = _prepared(graph, self.options).to(self._device)
        self._num_pdfs: int | None = getattr(graph, "num_pdfs", None)
        self._least_width = int(self._graph.labels.max()) + 1
        self._lm = None if lm is None else K2Lm(lm, self.options.lm_scale, self._device)
        if self._lm is not None:
            self._graph = self._lm.first_pass(self._graph)

    def batches(
        self, utterances: Iterable[tuple[T, Iterable[Scores]]]
    ) -> Iterator[list[tuple[T, NDArray | UtteranceError]]]:
        """Group utterances in order, each with its checked scores or its fault."""
        batch: list[tuple[T, NDArray | UtteranceError]] = []
        frames = 0
        for key, chunks in utterances:
            try:
                scores = self._checked(chunks)
            except UtteranceError as error:
                batch.append((key, error))
                continue
            except KjuicerError as error:
                raise KjuicerError(f"utterance {key}: {error}") from None
            if frames and frames + len(scores) > self._batch_frames:
                yield batch
                batch, frames = [], 0
            batch.append((key, scores))
            frames += len(scores)
        if batch:
            yield batch

    def _checked(self, chunks: Iterable[Scores]) -> NDArray:
        arrays: list[NDArray] = []
        for chunk in chunks:
            width = self._num_pdfs or max(self._least_width, np.shape(chunk)[-1])
            arrays.append(checked_scores(chunk, width, sum(map(len, arrays))))
        if not sum(map(len, arrays)):
            raise UtteranceError("the utterance is empty")
        return np.concatenate(arrays)

    def start(
        self, batch: Sequence[tuple[Any, NDArray | UtteranceError]]
    ) -> list[Found | UtteranceError]:
        """State-level lattices. Utterances that reach no final state are searched again."""
        waiting = {i: item for i, (_, item) in enumerate(batch) if isinstance(item, np.ndarray)}
        results: list[Any] = [item for _, item in batch]
        for is_final in (True, False)[: 1 + self.options.allow_partial]:
            if waiting:
                graph = self._graph if is_final else self._partial_graph
                lattices = self._intersect(graph, list(waiting.values()))
                for index, lattice in zip(list(waiting), lattices, strict=True):
                    if lattice.start >= 0:
                        results[index] = Found(lattice, is_final)
                        del waiting[index]
        for index, scores in waiting.items():
            results[index] = UtteranceError(
                f"no path through the graph survived {len(scores)} frames; widen the beam"
                if self.options.allow_partial
                else "no path reached a final state; widen the beam, or accept it with "
                "--allow-partial"
            )
        return results

    @cached_property
    def _partial_graph(self) -> Fsa:
        return with_every_state_final(self._graph)

    @property
    def _first_beam(self) -> float:
        return self.options.lattice_beam + (0 if self._lm is None else _FIRST_PASS_MARGIN)

    @torch.no_grad()
    def _intersect(self, graph: Fsa, utterances: list[NDArray]) -> list[Lattice]:
        k2, options = import_k2(), self.options
        lengths = np.array([len(scores) for scores in utterances])
        firsts = np.cumsum(lengths) - lengths
        scores = torch.from_numpy(np.concatenate(utterances)[:, : self._least_width])
        scores = scores.to(self._device)
        # k2 sums in single precision, so each frame's best is brought to 0.
        peaks = scores.amax(dim=1, keepdim=True).nan_to_num(neginf=0.0)
        segments = torch.tensor(np.stack([0 * firsts, firsts, lengths], 1), dtype=torch.int32)
        dense = k2.DenseFsaVec(((scores - peaks) * options.acoustic_scale)[None], segments)
        most = min(options.max_active, MAX_ACTIVE, graph.shape[0])
        product = k2.intersect_dense_pruned(
            k2.create_fsa_vec([graph]),
            dense,
            search_beam=min(options.beam, WIDEST_BEAM),
            output_beam=min(self._first_beam + _ROUNDING, WIDEST_BEAM),
            min_active_states=min(options.min_active, most - 1),
            max_active_states=most,
            frame_idx_name="frame",
        )
        parts = scores.split(lengths.tolist())
        return [_lattice(fsa, part) for fsa, part in zip(members(product), parts, strict=True)]

    def finish(self, started: Found | UtteranceError) -> Found:
        """Compose the LM, and prune or determinize."""
        if isinstance(started, UtteranceError):
            raise started
        lattice, options = started.lattice, self.options
        if self._lm is not None:
            lattice = self._lm.compose(self._determinized(lattice, self._first_beam))
        if options.determinize_lattice:
            lattice = self._determinized(lattice, options.lattice_beam)
        else:
            lattice = state_level(lattice.prune(options.lattice_beam, options.acoustic_scale))
        return Found(lattice, started.reached_final)

    def _determinized(self, lattice: Lattice, beam: float) -> Lattice:
        options = self.options
        return lattice.determinize(
            beam, options.acoustic_scale, max_mem=options.max_mem, delta=options.delta
        )


def _prepared(graph: Fsa, options: SearchOptions) -> Fsa:
    """A copy of one graph, with its costs scaled and the attributes that its lattices need."""
    singles = members(graph)
    if len(singles) != 1 or singles[0].num_arcs == 0:
        raise KjuicerError("expected one graph, with a path to a final state")
    graph = singles[0].detach().clone()
    penalties = torch.from_numpy(options.word_penalty * words_of(graph).counts).to(graph.scores)
    graph.scores = options.lm_scale * graph.scores - penalties
    graph.lm_scores = graph.scores.clone()
    if not hasattr(graph, "transition_ids"):
        graph.transition_ids = graph.labels + 1
    if not hasattr(graph, "aux_labels"):
        graph.aux_labels = graph.labels.clone()
    return graph


def _lattice(fsa: Fsa, scores: torch.Tensor) -> Lattice:
    if fsa.num_arcs == 0:
        return NO_PATH
    is_frame = fsa.labels != FINAL_LABEL
    heard = scores[(fsa.frame * is_frame).long(), (fsa.labels * is_frame).long()]
    costs = torch.where(is_frame, -heard, torch.zeros_like(heard))
    return lattice_with_costs(fsa, fsa.transition_ids * is_frame, -fsa.lm_scores, costs)
