"""Move the frames of lattices so that each arc holds exactly one word, or one silence."""

from dataclasses import asdict, dataclass

from kjuicer.cli.command_line import Call
from kjuicer.cli.lattices import check_whole, map_lattices
from kjuicer.lattice.align_words import AlignWordsOptions, WordAligner
from kjuicer.lattice.lattice import Lattice
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class ErrorOptions(Options):
    output_error_lats: bool = option(True, "Write lattices that end inside a word too.")
    test: bool = option(False, "No effect: the phones of each word are always checked.")


ARGUMENTS = "WORD_BOUNDARY_FILE MODEL LATTICE_RSPECIFIER LATTICE_WSPECIFIER"
OPTIONS = (AlignWordsOptions(), ErrorOptions())


def run(call: Call) -> None:
    word_boundary, model, source, target = call.arguments
    aligner = WordAligner(model, word_boundary, **asdict(call[AlignWordsOptions]))

    def align(lattice: Lattice) -> Lattice:
        aligned, is_whole = aligner.aligned(lattice)
        check_whole(is_whole, call[ErrorOptions].output_error_lats)
        return aligned

    map_lattices(source, target, align)
