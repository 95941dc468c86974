"""Write a CTM from word-aligned lattices that have one path each.

The usual input is lattice-1best, then lattice-align-words.
"""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.cli.lattices import FrameShift, ctm_writer
from kjuicer.cli.tables import for_each
from kjuicer.lattice.files import LATTICE
from kjuicer.lattice.lattice import Lattice
from kjuicer.lattice.paths import only_path
from kjuicer.log import logger
from kjuicer.options import option


@dataclass(frozen=True, kw_only=True)
class CtmOptions(FrameShift):
    print_silence: bool = option(False, "List the silences too, as word 0.")
    precision: int = option(
        2, "Decimals of times; more if frames are short.", minimum=0, maximum=20
    )


ARGUMENTS = "NBEST_RSPECIFIER CTM"
OPTIONS = (CtmOptions(),)


def run(call: Call) -> None:
    lattices, ctm = call.arguments
    options = call[CtmOptions]
    digits = max(options.precision, options.digits) if options.digits > 2 else options.precision
    with ctm_writer(ctm, options.frame_shift, digits) as write:

        def write_words(key: str, lattice: Lattice) -> None:
            *arcs, final = only_path(lattice).arcs[["word", "begin", "end"]].tolist()
            if final[1] != final[2]:
                logger.warning("the times are rough; pass the lattice through lattice-align-words")
            frame = 0
            for word, begin, end in arcs:
                if word or options.print_silence:
                    write(key, frame, frame + end - begin, word)
                frame += end - begin

        for_each(lattices, LATTICE, write_words)
