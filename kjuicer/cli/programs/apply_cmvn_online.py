"""Normalize each frame by the frames before it, starting from global statistics."""

from dataclasses import dataclass

import numpy as np

from kjuicer.cli.command_line import Call
from kjuicer.cli.tables import for_each
from kjuicer.errors import UtteranceError
from kjuicer.features.online_cmvn import OnlineCmvnOptions, apply_online_cmvn
from kjuicer.features.transforms import cmvn_stats
from kjuicer.io.codecs import MATRIX, TOKENS
from kjuicer.io.matrix import load_matrix
from kjuicer.io.table import read_table
from kjuicer.io.table_writer import table_writer
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class SpeakerOptions(Options):
    spk2utt: str | None = option(None, "A table, to carry statistics over within each speaker.")


ARGUMENTS = "GLOBAL_STATS FEATURES_RSPECIFIER FEATURES_WSPECIFIER"
OPTIONS = (OnlineCmvnOptions(), SpeakerOptions())


def run(call: Call) -> None:
    stats_file, features, output = call.arguments
    overall, spk2utt = load_matrix(stats_file), call[SpeakerOptions].spk2utt
    speakers = read_table(spk2utt, TOKENS) if spk2utt else ()
    speaker_of = {name: speaker for speaker, names in speakers for name in names}
    earlier: dict[str, np.ndarray] = {}
    with table_writer(output, MATRIX) as write:

        def normalize(key: str, matrix: np.ndarray) -> None:
            if spk2utt and key not in speaker_of:
                raise UtteranceError("it is not in --spk2utt")
            if matrix.size == 0:
                raise UtteranceError("the utterance is empty")
            speaker = speaker_of.get(key, "")
            stats = earlier.get(speaker)
            write(key, apply_online_cmvn(matrix, stats, overall, call[OnlineCmvnOptions]))
            if speaker:
                earlier[speaker] = cmvn_stats(matrix) + (0 if stats is None else stats)

        for_each(features, MATRIX, normalize)
