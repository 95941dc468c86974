"""The loop over utterances that every decoding command shares."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import astuple, dataclass

from kjuicer.errors import UtteranceError, located
from kjuicer.io.symbols import SymbolTable
from kjuicer.jobs.threads import elastic_map
from kjuicer.lattice.arcs import Hypothesis
from kjuicer.lattice.lattice import Lattice
from kjuicer.log import log_plain, logger, logging_about
from kjuicer.search.decoder import Decoder
from kjuicer.search.graph import DecodingGraph
from kjuicer.search.options import SearchOptions
from kjuicer.search.scores import Scores

# An utterance and its scores in chunks. If they are lazy, the thread that searches computes them.
Scored = tuple[str, Iterable[Scores]]


@dataclass
class Tally:
    done: int = 0
    partial: int = 0
    failed: int = 0
    frames: int = 0
    cost: float = 0.0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def report(self, started: float, frame_shift: float = 0.01) -> None:
        """Log the totals. `started` is from `time.monotonic`."""
        partial = f" ({self.partial} with no final state)" if self.partial else ""
        logger.info("Done %d utterances%s, failed for %d", self.done, partial, self.failed)
        if self.frames:
            likelihood, elapsed = -self.cost / self.frames, time.monotonic() - started
            logger.info(
                "Overall log-likelihood per frame is %g over %d frames.", likelihood, self.frames
            )
            factor = elapsed / (self.frames * frame_shift)
            logger.info("Time taken %.1fs: real-time factor is %.3g", elapsed, factor)


@dataclass(frozen=True)
class Decoded:
    utterance: str
    lattice: Lattice
    best: Hypothesis
    reached_final: bool


class LatticeGenerator:
    """Decodes utterances in order. It names, counts and skips those that fail."""

    def __init__(
        self,
        graph: DecodingGraph,
        options: SearchOptions,
        words: SymbolTable | None = None,
        num_threads: int = 1,
    ) -> None:
        self.tally = Tally()
        self._graph, self._options, self._words = graph, options, words
        self._num_threads = num_threads
        self._per_thread = threading.local()

    def run(self, utterances: Iterable[Scored], tick: Callable[[], None]) -> Iterator[Decoded]:
        for result in self._results(utterances):
            tick()
            if isinstance(result, UtteranceError):
                logger.warning("%s; skipped", result)
                self.tally.failed += 1
            else:
                self._record(result)
                yield result

    def _results(self, utterances: Iterable[Scored]) -> Iterator[Decoded | UtteranceError]:
        return elastic_map(self._decode, utterances, self._num_threads)

    def _decode(self, scored: Scored) -> Decoded | UtteranceError:
        if not hasattr(self._per_thread, "decoder"):
            self._per_thread.decoder = Decoder(self._graph, self._options)
        decoder: Decoder = self._per_thread.decoder
        utterance, chunks = scored
        try:
            with located(utterance), logging_about(utterance):
                decoder.begin()
                for scores in chunks:
                    decoder.advance(scores)
                lattice = decoder.finish()
                best = lattice.best_path(self._options.acoustic_scale)
        except UtteranceError as error:
            return error
        return Decoded(utterance, lattice, best, decoder.reached_final)

    def _record(self, result: Decoded) -> None:
        name, frames = result.utterance, len(result.best.alignment)
        cost = result.best.cost(self._options.acoustic_scale)
        self.tally += Tally(1, not result.reached_final, 0, frames, cost)
        if not result.reached_final:
            logger.warning("%s: no path reached a final state; the output is partial", name)
        if self._words is not None:
            log_plain(" ".join([name, *map(self._words.symbol, result.best.words)]))
        logger.info(
            "Log-like per frame for utterance %s is %g over %d frames.",
            name,
            -cost / frames,
            frames,
        )
