"""Write the words with the fewest expected errors (minimum Bayes risk) of each lattice.

The other outputs are that risk, the confusion network, and its times in frames.
Times need lattice-align-words first. Leave an output out with an empty argument.
"""

from dataclasses import dataclass

import numpy as np

from kjuicer.cli.command_line import Call
from kjuicer.cli.lattices import AcousticScale, LmScale, Transcripts, transcript_logger
from kjuicer.cli.tables import for_each
from kjuicer.io.codecs import INTEGERS, REAL
from kjuicer.io.pairs import POSTERIORS, REAL_PAIRS
from kjuicer.io.table_writer import table_writer
from kjuicer.lattice.files import LATTICE
from kjuicer.lattice.lattice import Lattice
from kjuicer.options import option


@dataclass(frozen=True, kw_only=True)
class MbrOptions(Transcripts):
    one_best_times: bool = option(False, "Write the times of the words, not of all the bins.")


ARGUMENTS = (
    "LATTICE_RSPECIFIER WORDS_WSPECIFIER [RISK_WSPECIFIER] [SAUSAGE_WSPECIFIER] [TIMES_WSPECIFIER]"
)
OPTIONS = (AcousticScale(), LmScale(), MbrOptions())


def run(call: Call) -> None:
    lattices, words, risks, sausages, times = call.arguments
    options = call[MbrOptions]
    log_words = transcript_logger(options)
    with (
        table_writer(words, INTEGERS) as write_words,
        table_writer(risks, REAL) as write_risk,
        table_writer(sausages, POSTERIORS) as write_sausage,
        table_writer(times, REAL_PAIRS) as write_times,
    ):

        def decode(key: str, lattice: Lattice) -> None:
            best = lattice.mbr(call[AcousticScale].acoustic_scale, lm_scale=call[LmScale].lm_scale)
            log_words(key, best.words)
            write_words(key, np.array(best.words, np.int32))
            write_risk(key, best.risk)
            write_sausage(key, best.bins)
            write_times(key, best.times if options.one_best_times else best.bin_times)

        for_each(lattices, LATTICE, decode)
