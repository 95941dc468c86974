"""As lattice-align-words, by the lexicon, for lattices that have one path each.

It serves where the phones do not show their place in the word.
"""

from dataclasses import dataclass
from pathlib import Path

from kjuicer.cli.command_line import Call
from kjuicer.cli.lattices import map_lattices
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.lattice.lattice import Lattice
from kjuicer.lattice.linear import linear_lattice
from kjuicer.lattice.paths import only_path
from kjuicer.lattice.word_times import WordTimer
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class LexiconOptions(Options):
    max_expand: float = option(-1.0, "No effect: one path cannot grow.")


ARGUMENTS = "ALIGN_LEXICON_INT MODEL LATTICE_RSPECIFIER LATTICE_WSPECIFIER"
OPTIONS = (LexiconOptions(),)


def run(call: Call) -> None:
    lexicon, model, source, target = call.arguments
    file = Path(lexicon)
    timer = WordTimer(file.parent.parent, TransitionModel.load(model), lexicon=file)

    def align(lattice: Lattice) -> Lattice:
        try:
            path = only_path(lattice).best_path()
        except UtteranceError as error:
            if len(lattice.arcs) > lattice.num_states:  # Skipping these would bias the result.
                raise KjuicerError(str(error)) from None
            raise
        return linear_lattice(path, timer.frames(path))

    map_lattices(source, target, align)
