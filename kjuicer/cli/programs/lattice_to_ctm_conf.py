"""Write a CTM with confidences from word-aligned lattices.

The words start as those in WORDS_RSPECIFIER, or else the best path's, and --decode-mbr improves
them. As in Kaldi, TIMES_RSPECIFIER only selects utterances: the times come from the lattice.
"""

from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from kjuicer.cli.command_line import Call
from kjuicer.cli.lattices import FrameShift, InvertibleScale, LmScale, ctm_writer
from kjuicer.cli.tables import for_each
from kjuicer.errors import UtteranceError
from kjuicer.io.codecs import INTEGERS, Codec
from kjuicer.io.pairs import REAL_PAIRS
from kjuicer.io.table import RandomTable
from kjuicer.lattice.files import LATTICE
from kjuicer.lattice.lattice import Lattice
from kjuicer.lattice.mbr import consensus
from kjuicer.options import option


@dataclass(frozen=True, kw_only=True)
class CtmOptions(FrameShift):
    decode_mbr: bool = option(True, "Change the words to lower the expected errors.")
    print_silence: bool = option(False, "List the gaps between words too, as word 0.")
    confidence_digits: int = option(2, "Decimals of confidences and times.", minimum=0, maximum=20)


ARGUMENTS = "LATTICE_RSPECIFIER [WORDS_RSPECIFIER] [TIMES_RSPECIFIER] CTM"
OPTIONS = (InvertibleScale(), LmScale(), CtmOptions())


def run(call: Call) -> None:
    lattices, *rest = call.arguments
    *inputs, ctm = [name for name in rest if name] or ["-"]
    options = call[CtmOptions]
    codecs: list[Codec[Any]] = [INTEGERS, REAL_PAIRS]
    with ExitStack() as stack:
        write = stack.enter_context(ctm_writer(ctm, options.frame_shift, options.confidence_digits))
        tables = [stack.enter_context(table) for table in map(RandomTable, inputs, codecs)]

        def decode(key: str, lattice: Lattice) -> None:
            given = []
            for table in tables:
                if (value := table.get(key)) is None:
                    raise UtteranceError(f"it is not in {table.name}")
                given.append(value)
            best = consensus(
                lattice,
                call[InvertibleScale].value,
                call[LmScale].lm_scale,
                words=given[0].tolist() if given else None,
                improve=options.decode_mbr,
                keep_gaps=options.print_silence,
            )
            for word, span, confidence in zip(
                best.words, best.times, best.confidences, strict=True
            ):
                write(key, *span, word, confidence)

        for_each(lattices, LATTICE, decode)
