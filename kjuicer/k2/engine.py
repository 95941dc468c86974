"""From a batch of scores to Kaldi lattices, by k2's pruned intersection.

k2 holds all that it has searched until the last frame. To bound its memory, a long utterance is
searched in pieces. A piece may end in any state. Its lattice is cut some way before its end, where
the search has settled, in the state that the best path has there. The next piece starts from that
state, so the joined lattice has only paths of the graph.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.fst.fst import Fst
from kjuicer.k2.arrays import FINAL_LABEL, Words, members, numpy_of, ragged
from kjuicer.k2.convert import NO_PATH, lattice_with_costs
from kjuicer.k2.library import Fsa, import_k2, k2_device
from kjuicer.k2.lm import ANY_STATE, K2Lm
from kjuicer.k2.network import Network, SourceGraph
from kjuicer.k2.ngrams import Detours
from kjuicer.k2.options import DEFAULT_BATCH_FRAMES, DEFAULT_PIECE_FRAMES, EngineOptions
from kjuicer.lattice.arcs import FINAL, connected, joined, state_level
from kjuicer.lattice.lattice import Lattice
from kjuicer.options import flag
from kjuicer.search.options import SearchOptions
from kjuicer.search.protocol import Found
from kjuicer.search.scores import Scores, checked_scores

T = TypeVar("T")

MAX_ACTIVE = 1 << 17  # k2 allocates by this number for each utterance, whatever the search needs.
WIDEST_BEAM = 1e10
_ROUNDING = 0.05  # k2 prunes in single precision, and may drop the best path at a beam of 0.
_FIRST_PASS_MARGIN = 4.0  # Added to the lattice beam while the LM's costs are still unknown.
_LM_MARGIN = 1.0  # Added to it while only the likely part of the LM has been applied.
_SETTLING_FRAMES = 150  # A cut is at least this far from the end of its piece, and at most twice.


class _Piece(NamedTuple):
    """Frames to search, from a state of the graph and one of the LM."""

    scores: NDArray
    state: int
    lm_state: int


@dataclass(frozen=True)
class _Searched:
    """A state-level lattice that has, for transition-ids, its network's arc numbers from 1."""

    lattice: Lattice
    network: Network

    @property
    def traced(self) -> Lattice:
        origins = self.network.origins_of(self.lattice.transition_ids - 1)
        return replace(self.lattice, transition_ids=(origins + 1).astype(np.int32))


class K2Engine:
    """An `Engine`. `K2Decoder` explains the arguments."""

    def __init__(
        self,
        graph: Fsa,
        options: SearchOptions,
        lm: Fst | None = None,
        device: str | torch.device = "cpu",
        batch_frames: int = DEFAULT_BATCH_FRAMES,
        piece_frames: int = DEFAULT_PIECE_FRAMES,
    ) -> None:
        self.options = options
        for name in ("beam_delta", "model_end_beam"):
            if getattr(self.options, name) != getattr(SearchOptions, name):
                raise KjuicerError(
                    f"k2 has no {flag(name)}; leave it out, or use the native engine"
                )
        self._limits = EngineOptions(batch_frames=batch_frames, piece_frames=piece_frames)
        self._device = k2_device(device)
        self._graph = SourceGraph.of(graph, options)
        self._num_pdfs: int | None = getattr(graph, "num_pdfs", None)
        self._least_width = int(self._graph.arcs["label"].max()) + 1
        self._static = Network(self._graph.arcs)
        self._lm = None if lm is None else K2Lm(lm, options.lm_scale, self._graph)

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
            if frames and frames + len(scores) > self._limits.batch_frames:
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
        return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)

    def start(
        self, batch: Sequence[tuple[Any, NDArray | UtteranceError]]
    ) -> list[Found | UtteranceError]:
        """Lattices with their true costs. Those that reach no final state are searched again."""
        results: list[Any] = [item for _, item in batch]
        earlier: dict[int, list[Lattice]] = {}
        waiting: dict[int, _Piece] = {}
        for index, (_, item) in enumerate(batch):
            if isinstance(item, np.ndarray):
                try:
                    earlier[index], waiting[index] = self._up_to_last_piece(item)
                except UtteranceError as error:
                    results[index] = error
        for open_end in (False, True)[: 1 + self.options.allow_partial]:
            searches = self._search(list(waiting.values()), open_end)
            for index, searched in zip(list(waiting), searches, strict=True):
                if searched.lattice.start >= 0:
                    end = ANY_STATE if open_end else None
                    last = self._with_true_costs(searched, waiting.pop(index), end)
                    whole = joined([*earlier[index], last]) if earlier[index] else last
                    results[index] = Found(whole, not open_end)
        for index in waiting:
            results[index] = (
                _nothing_survived(len(results[index]))
                if self.options.allow_partial
                else UtteranceError(
                    "no path reached a final state; widen the beam, or accept it with "
                    "--allow-partial"
                )
            )
        return results

    def finish(self, started: Found | UtteranceError) -> Found:
        """Prune or determinize."""
        if isinstance(started, UtteranceError):
            raise started
        lattice, options = started.lattice, self.options
        if options.determinize_lattice:
            lattice = self._determinized(lattice, options.lattice_beam)
        else:
            lattice = state_level(lattice.prune(options.lattice_beam, options.acoustic_scale))
        return Found(lattice, started.reached_final)

    def _up_to_last_piece(self, scores: NDArray) -> tuple[list[Lattice], _Piece]:
        """The lattices of all pieces but the last, and the last, which is still to be searched."""
        lattices, most = [], self._limits.piece_frames
        rest = _Piece(scores, 0, 0 if self._lm is None else self._lm.start)
        while len(rest.scores) > most:
            [searched] = self._search([rest._replace(scores=rest.scores[:most])], open_end=True)
            if searched.lattice.start < 0:
                raise _nothing_survived(len(scores) - len(rest.scores) + most)
            head, following = self._cut(searched, rest)
            lattices.append(self._with_true_costs(head, rest, following.lm_state))
            if self.options.determinize_lattice:  # It is then far smaller.
                lattices[-1] = self._determinized(lattices[-1], self.options.lattice_beam)
            rest = following
        return lattices, rest

    def _cut(self, searched: _Searched, rest: _Piece) -> tuple[_Searched, _Piece]:
        """Split where the lattice is thinnest, so that few paths are lost."""
        lattice, network = searched.lattice, searched.network
        settling = min(_SETTLING_FRAMES, lattice.num_frames // 4)
        first = lattice.num_frames - 2 * settling
        frame = first + int(lattice.frame_depths()[first : first + settling].argmin())
        number = lattice.best_path(self.options.acoustic_scale).alignment[frame]
        arcs = lattice.arcs[(lattice.arc_starts() == frame)]
        arcs = arcs[arcs["end"] > arcs["begin"]]
        node = arcs["src"][lattice.transition_ids[arcs["begin"]] == number][0]
        ending = np.array([(node, FINAL, 0, 0, 0, 0, 0)], arcs.dtype)
        before = np.append(lattice.arcs[lattice.arcs["src"] < node], ending)
        head = connected(replace(lattice, arcs=before))
        state = self._graph.arcs["src"][network.origins_of(number - 1)]
        lm_states = network.lm_states
        lm_state = 0 if lm_states is None else lm_states[network.arcs["src"][number - 1]]
        return _Searched(head, network), _Piece(rest.scores[frame:], int(state), int(lm_state))

    def _search(self, pieces: list[_Piece], open_end: bool) -> list[_Searched]:
        lm, beam = self._lm, self.options.lattice_beam
        starts = [piece.state if lm is None else 0 for piece in pieces]
        if lm is None:
            networks = [self._static] * len(pieces)
        elif lm.first_pass is None:
            networks = [lm.whole(piece.state, piece.lm_state) for piece in pieces]
        else:
            networks = self._likely_parts(lm, lm.first_pass, pieces, open_end)
            beam += _LM_MARGIN
        fsas = self._intersect(pieces, networks, starts, open_end, beam)
        return list(map(self._searched, fsas, pieces, networks))

    def _likely_parts(
        self, lm: K2Lm, first_pass: Network, pieces: list[_Piece], open_end: bool
    ) -> list[Network]:
        """Search with unigrams, and compose for each piece the part of the LM that it needs."""
        beam = self.options.lattice_beam + _FIRST_PASS_MARGIN
        starts = [piece.state for piece in pieces]
        fsas = self._intersect(pieces, [first_pass] * len(pieces), starts, open_end, beam)
        networks = []
        for fsa, piece in zip(fsas, pieces, strict=True):
            if fsa is None:
                networks.append(Network(self._graph.arcs[:0]))
            else:
                lattice = Detours.of(fsa, self._words(numpy_of(fsa.numbers), first_pass))
                networks.append(lm.likely_part(lattice, beam, piece.state, piece.lm_state))
        return networks

    @torch.no_grad()
    def _intersect(
        self,
        pieces: list[_Piece],
        networks: list[Network],
        starts: list[int],
        open_end: bool,
        lattice_beam: float,
    ) -> list[Fsa | None]:
        """Search each piece in its network, from its start. None stands for no path."""
        k2, options = import_k2(), self.options
        results: list[Fsa | None] = [None] * len(pieces)
        graphs = [n.fsa(s, open_end, self._device) for n, s in zip(networks, starts, strict=True)]
        live = [index for index, graph in enumerate(graphs) if graph.num_arcs]
        if not live:
            return results
        graphs, utterances = [graphs[i] for i in live], [pieces[i].scores for i in live]
        lengths = np.array([len(scores) for scores in utterances])
        firsts = np.cumsum(lengths) - lengths
        scores = torch.from_numpy(np.concatenate(utterances)[:, : self._least_width])
        scores = scores.to(self._device)
        # k2 sums in single precision, so each frame's best is brought to 0.
        peaks = scores.amax(dim=1, keepdim=True).nan_to_num(neginf=0.0)
        segments = torch.tensor(np.stack([0 * firsts, firsts, lengths], 1), dtype=torch.int32)
        dense = k2.DenseFsaVec(((scores - peaks) * options.acoustic_scale)[None], segments)
        most = min(options.max_active, MAX_ACTIVE, max(graph.shape[0] for graph in graphs))
        is_shared = all(graph is graphs[0] for graph in graphs)
        product = k2.intersect_dense_pruned(
            k2.create_fsa_vec(graphs[:1] if is_shared else graphs),
            dense,
            search_beam=min(options.beam, WIDEST_BEAM),
            output_beam=min(lattice_beam + _ROUNDING, WIDEST_BEAM),
            min_active_states=min(options.min_active, most - 1),
            max_active_states=most,
            frame_idx_name="frame",
        )
        for index, fsa in zip(live, members(product), strict=True):
            if fsa.num_arcs:
                results[index] = fsa
        return results

    def _searched(self, fsa: Fsa | None, piece: _Piece, network: Network) -> _Searched:
        if fsa is None:
            return _Searched(NO_PATH, network)
        fsa, scores = fsa.to("cpu"), torch.tensor(piece.scores)
        is_frame = fsa.labels != FINAL_LABEL
        heard = scores[(fsa.frame * is_frame).long(), (fsa.labels * is_frame).long()]
        acoustic_costs = torch.where(is_frame, -heard, torch.zeros_like(heard))
        numbers = numpy_of(fsa.numbers)
        graph_costs = torch.from_numpy(-network.arcs["score"][numbers - 1] * (numbers > 0))
        fsa.aux_labels = ragged(self._words(numbers, network))
        return _Searched(lattice_with_costs(fsa, fsa.numbers, graph_costs, acoustic_costs), network)

    def _words(self, numbers: NDArray, network: Network) -> Words:
        """The words of a lattice's arcs. The number 0 is an open end, which has none."""
        is_real = numbers > 0
        words = self._graph.words[network.origins_of(numbers[is_real] - 1)]
        counts = np.zeros_like(numbers)
        counts[is_real] = words.counts
        return Words(counts, words.values)

    def _with_true_costs(self, searched: _Searched, piece: _Piece, lm_end: int | None) -> Lattice:
        """A lattice of transition-ids, with the whole LM's costs in place of those that guided."""
        if self._lm is None:
            return self._graph.untraced(searched.traced)
        lattice = self._determinized(searched.traced, self.options.lattice_beam + _LM_MARGIN)
        lattice = self._graph.untraced(self._graph.with_own_costs(lattice))
        return self._lm.rescored(lattice, piece.lm_state, lm_end)

    def _determinized(self, lattice: Lattice, beam: float) -> Lattice:
        options = self.options
        return lattice.determinize(
            beam, options.acoustic_scale, max_mem=options.max_mem, delta=options.delta
        )


def _nothing_survived(frames: int) -> UtteranceError:
    return UtteranceError(f"no path through the graph survived {frames} frames; widen the beam")
