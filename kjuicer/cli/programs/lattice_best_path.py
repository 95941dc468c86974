"""Write the words and the alignment of each lattice's best path."""

import numpy as np

from kjuicer.cli.command_line import Call
from kjuicer.cli.lattices import AcousticScale, LmScale, Transcripts, transcript_logger
from kjuicer.cli.tables import for_each
from kjuicer.io.codecs import INTEGERS
from kjuicer.io.table_writer import table_writer
from kjuicer.lattice.files import LATTICE
from kjuicer.lattice.lattice import Lattice
from kjuicer.log import logger

ARGUMENTS = "LATTICE_RSPECIFIER [WORDS_WSPECIFIER] [ALIGNMENTS_WSPECIFIER]"
OPTIONS = (AcousticScale(), LmScale(), Transcripts())


def run(call: Call) -> None:
    lattices, words, alignments = call.arguments
    acoustic_scale, lm_scale = call[AcousticScale].acoustic_scale, call[LmScale].lm_scale
    log_words = transcript_logger(call[Transcripts])
    with (
        table_writer(words, INTEGERS) as write_words,
        table_writer(alignments, INTEGERS) as write_alignment,
    ):

        def write_best(key: str, lattice: Lattice) -> None:
            best = lattice.best_path(acoustic_scale, lm_scale=lm_scale)
            graph, acoustic = lm_scale * best.graph_cost, acoustic_scale * best.acoustic_cost
            total, frames = graph + acoustic, len(best.alignment)
            logger.info("best cost %g + %g = %g over %d frames.", graph, acoustic, total, frames)
            log_words(key, best.words)
            write_words(key, np.array(best.words, np.int32))
            write_alignment(key, best.alignment)

        for_each(lattices, LATTICE, write_best)
