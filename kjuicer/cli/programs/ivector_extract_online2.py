"""Extract an i-vector every few frames, from the frames so far and the speaker's earlier ones.

Give the extractor's ivector_extractor.conf as --config.
"""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.ivector.files import IvectorModel
from kjuicer.acoustic.ivector.options import IvectorConfig
from kjuicer.asr.ivectors import fitted_weights, speaker_ivectors
from kjuicer.cli.command_line import Call
from kjuicer.cli.tables import for_entries
from kjuicer.errors import UtteranceError
from kjuicer.io.codecs import MATRIX, TOKENS, VECTOR
from kjuicer.io.table import RandomTable, read_table
from kjuicer.io.table_writer import table_writer
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class ProgramOptions(Options):
    repeat: bool = option(False, "Write a row for every frame, and not for every period.")
    frame_weights_rspecifier: str | None = option(None, "What each frame counts for.")
    length_tolerance: int = option(
        0, "By how many frames the weights and the features may differ.", minimum=0
    )
    num_threads: int = option(8, "No effect.")


ARGUMENTS = "SPK2UTT_RSPECIFIER FEATURES_RSPECIFIER IVECTORS_WSPECIFIER"
OPTIONS = (IvectorConfig(), ProgramOptions())


def run(call: Call) -> None:
    (spk2utt, source, target), options = call.arguments, call[ProgramOptions]
    model, lengths = IvectorModel.load(call[IvectorConfig]), {}
    with ExitStack() as stack:
        features = stack.enter_context(RandomTable(source, MATRIX))
        name = options.frame_weights_rspecifier
        weights = stack.enter_context(RandomTable(name, VECTOR)) if name else None
        write = stack.enter_context(table_writer(target, MATRIX))

        def read(utterance: str) -> tuple[NDArray, NDArray | None]:
            if (frames := features.get(utterance)) is None:
                raise UtteranceError(f"it is not in {features.name}")
            lengths[utterance] = len(frames)
            if weights is None:
                return frames, None
            own = weights.get(utterance)
            return frames, fitted_weights(own, len(frames), weights.name, options.length_tolerance)

        def extracted() -> Iterator[tuple[str, NDArray | UtteranceError]]:
            for _, utterances in read_table(spk2utt, TOKENS):
                yield from speaker_ivectors(model, utterances, read, options.repeat)

        def store(utterance: str, vectors: NDArray | UtteranceError) -> None:
            if isinstance(vectors, UtteranceError):
                raise vectors
            rows = np.arange(lengths.pop(utterance)) // model.config.ivector_period
            write(utterance, vectors[rows] if options.repeat else vectors)

        for_entries(extracted(), spk2utt, store)
