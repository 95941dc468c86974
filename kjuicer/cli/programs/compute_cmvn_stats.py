"""Sum the statistics for mean and variance normalization.

A wspecifier gets those of each utterance, or with --spk2utt each speaker. A file gets their sum.
"""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kjuicer.cli.command_line import Call
from kjuicer.cli.tables import for_each
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.features.transforms import cmvn_stats
from kjuicer.io.codecs import MATRIX, TOKENS, VECTOR
from kjuicer.io.specifiers import is_table
from kjuicer.io.streams import open_output
from kjuicer.io.table import RandomTable
from kjuicer.io.table_writer import Write, table_writer
from kjuicer.log import logger
from kjuicer.options import Options, option

Measure = Callable[[str, NDArray], NDArray]


@dataclass(frozen=True, kw_only=True)
class StatsOptions(Options):
    spk2utt: str | None = option(None, "An rspecifier of each speaker's utterances.")
    weights: str | None = option(None, "An rspecifier of a weight for each frame.")
    binary: bool = option(True, "Write global statistics in binary.")


ARGUMENTS = "FEATURES_RSPECIFIER OUTPUT"
OPTIONS = (StatsOptions(),)


def _add(total: NDArray | None, stats: NDArray) -> NDArray:
    if total is not None and total.shape != stats.shape:
        raise KjuicerError("the features differ in dimension")
    return stats if total is None else total + stats


def _by_speaker(source: str, spk2utt: str, measure: Measure, write: Write[NDArray]) -> None:
    with RandomTable(source, MATRIX) as table:

        def work(speaker: str, utterances: Sequence[str]) -> None:
            total = None
            for utterance in utterances:
                try:
                    if (features := table.get(utterance)) is None:
                        raise UtteranceError("no features")
                    total = _add(total, measure(utterance, features))
                except UtteranceError as error:
                    logger.warning("%s: %s; skipped", utterance, error)
            if total is None:
                raise UtteranceError("no statistics")
            write(speaker, total)

        for_each(spk2utt, TOKENS, work)


def _overall(source: str, measure: Measure) -> NDArray:
    total = None

    def work(utterance: str, features: NDArray) -> None:
        nonlocal total
        total = _add(total, measure(utterance, features))

    for_each(source, MATRIX, work)
    return np.asarray(total, np.float32)


def run(call: Call) -> None:
    source, target = call.arguments
    options = call[StatsOptions]
    if options.spk2utt and not is_table(target):
        raise KjuicerError(f"--spk2utt needs a table as the output; write ark:{target}")
    with ExitStack() as stack:
        table = (
            stack.enter_context(RandomTable(options.weights, VECTOR)) if options.weights else None
        )

        def measure(utterance: str, features: NDArray) -> NDArray:
            weights = None if table is None else table.get(utterance)
            if len(features) == 0:
                raise UtteranceError("it has no frames")
            if table is not None and (weights is None or len(weights) != len(features)):
                raise UtteranceError(f"{table.name} lacks a weight for each frame")
            return cmvn_stats(features, weights)

        if not is_table(target):
            stats = _overall(source, measure)
            MATRIX.write(stack.enter_context(open_output(target)), stats, options.binary)
            return
        write = stack.enter_context(table_writer(target, MATRIX))
        if options.spk2utt:
            _by_speaker(source, options.spk2utt, measure, write)
        else:
            for_each(source, MATRIX, lambda key, features: write(key, measure(key, features)))
