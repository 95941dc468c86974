"""As lattice-align-words, by the lexicon.

It serves where the phones do not show their place in the word.
"""

from dataclasses import dataclass
from pathlib import Path

from kjuicer.cli.command_line import Call
from kjuicer.cli.lattices import check_whole, map_lattices
from kjuicer.errors import UtteranceError
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.lattice.align_lexicon import LexiconAligner, LexiconAlignOptions, align_by_lexicon
from kjuicer.lattice.arcs import complete
from kjuicer.lattice.lattice import Lattice
from kjuicer.lattice.paths import best_paths
from kjuicer.log import logger
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class ErrorOptions(Options):
    output_error_lats: bool = option(True, "Write lattices that end inside a word too.")
    output_if_empty: bool = option(False, "Write a lattice that cannot be aligned as it is.")
    test: bool = option(False, "No effect: the phones of each word are always checked.")
    allow_duplicate_paths: bool = option(False, "No effect: it is for --test.")


ARGUMENTS = "ALIGN_LEXICON_INT MODEL LATTICE_RSPECIFIER LATTICE_WSPECIFIER"
OPTIONS = (LexiconAlignOptions(), ErrorOptions())


def run(call: Call) -> None:
    lexicon, model, source, target = call.arguments
    aligner = LexiconAligner(TransitionModel.load(model), Path(lexicon), call[LexiconAlignOptions])
    options = call[ErrorOptions]

    def align(lattice: Lattice) -> Lattice:
        lattice = complete(lattice)
        try:
            aligned, is_whole = align_by_lexicon(lattice, aligner)
        except UtteranceError as error:
            if not options.output_if_empty:
                raise
            logger.warning("%s; written as it is", error)
            return lattice
        check_whole(is_whole, options.output_error_lats)
        # One path stays one, for nbest-to-ctm, even if its phones split into words in two ways.
        is_one_path = len(lattice.arcs) == lattice.num_states
        return best_paths(aligned, 1, 1.0, 1.0)[0] if is_one_path else aligned

    map_lattices(source, target, align)
