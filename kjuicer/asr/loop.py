"""The loop over utterances that every decoding command shares."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import astuple, dataclass
from typing import TypeVar

from kjuicer.errors import UtteranceError, located
from kjuicer.io.symbols import SymbolTable
from kjuicer.jobs.lookahead import Cores
from kjuicer.jobs.threads import elastic_map
from kjuicer.lattice.arcs import Hypothesis
from kjuicer.lattice.lattice import Lattice
from kjuicer.log import log_plain, logger, logging_about
from kjuicer.search.engine import Batch, Engine, Scored
from kjuicer.search.protocol import Found

R = TypeVar("R")
T = TypeVar("T")


def search_all(
    engine: Engine[R],
    utterances: Iterable[Scored],
    convert: Callable[[R], T],
    num_threads: int = 1,
) -> Iterator[tuple[str, T | UtteranceError]]:
    """Each utterance in order, with its converted result or its fault.

    A thread that has no utterance to search computes the next scores of one that is in progress.
    """
    cores = Cores(num_threads)

    def work(batch: Batch) -> list[tuple[str, T | UtteranceError]]:
        results: list[tuple[str, T | UtteranceError]] = []
        with cores.working():
            for (name, _), started in zip(batch, engine.start(batch), strict=True):
                try:
                    with located(name), logging_about(name):
                        results.append((name, convert(engine.finish(started))))
                except UtteranceError as error:
                    results.append((name, error))
        return results

    scored = ((name, cores.ahead(chunks)) for name, chunks in utterances)
    for results in elastic_map(work, engine.batches(scored), num_threads):
        yield from results


def successes(
    results: Iterable[tuple[str, T | UtteranceError]], tick: Callable[[], None] = lambda: None
) -> Iterator[tuple[str, T]]:
    """Log and skip the utterances that failed. `tick` is called for each of either sort."""
    for name, result in results:
        tick()
        if isinstance(result, UtteranceError):
            logger.warning("%s; skipped", result)
        else:
            yield name, result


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
    """Makes lattices with the log of Kaldi's programs, and counts the utterances that fail."""

    def __init__(
        self,
        engine: Engine[Found],
        acoustic_scale: float,
        words: SymbolTable | None = None,
        num_threads: int = 1,
    ) -> None:
        self.tally = Tally()
        self._engine, self._scale, self._words = engine, acoustic_scale, words
        self._num_threads = num_threads

    def run(self, utterances: Iterable[Scored], tick: Callable[[], None]) -> Iterator[Decoded]:
        def with_best(found: Found) -> tuple[Lattice, Hypothesis, bool]:
            return found.lattice, found.lattice.best_path(self._scale), found.reached_final

        for name, result in search_all(self._engine, utterances, with_best, self._num_threads):
            tick()
            if isinstance(result, UtteranceError):
                logger.warning("%s; skipped", result)
                self.tally.failed += 1
            else:
                decoded = Decoded(name, *result)
                self._record(decoded)
                yield decoded

    def _record(self, result: Decoded) -> None:
        name, frames = result.utterance, len(result.best.alignment)
        cost = result.best.cost(self._scale)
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
