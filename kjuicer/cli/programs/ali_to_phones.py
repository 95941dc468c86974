"""Turn alignments into phones: a sequence, one for each frame, with lengths, or a CTM."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.cli.command_line import Call
from kjuicer.cli.lattices import FrameShift, ctm_writer
from kjuicer.cli.tables import for_each
from kjuicer.errors import KjuicerError
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.codecs import INTEGERS, Codec
from kjuicer.io.pairs import INTEGER_PAIRS
from kjuicer.io.table_writer import table_writer
from kjuicer.options import option


@dataclass(frozen=True, kw_only=True)
class PhoneOptions(FrameShift):
    per_frame: bool = option(False, "Write the phone of each frame.")
    write_lengths: bool = option(False, "Write each phone with its number of frames.")
    ctm_output: bool = option(False, "Write a CTM file, not a table.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.per_frame + self.write_lengths + self.ctm_output > 1:
            raise KjuicerError("give only one of --per-frame, --write-lengths and --ctm-output")


ARGUMENTS = "MODEL ALIGNMENTS_RSPECIFIER PHONES_WSPECIFIER_OR_CTM"
OPTIONS = (PhoneOptions(),)


def run(call: Call) -> None:
    name, alignments, target = call.arguments
    options, model = call[PhoneOptions], TransitionModel.load(name)
    if options.ctm_output:
        with ctm_writer(target, options.frame_shift, options.digits) as write_line:

            def write_lines(key: str, alignment: NDArray) -> None:
                for phone, first, length in model.split_to_phones(alignment):
                    write_line(key, first, first + length, phone)

            for_each(alignments, INTEGERS, write_lines)
        return

    def convert(alignment: NDArray) -> NDArray:
        if options.per_frame:
            return model.phone[model.checked(alignment)]
        phones = np.array(model.split_to_phones(alignment), np.int32).reshape(-1, 3)
        return phones[:, ::2] if options.write_lengths else phones[:, 0]

    codec: Codec[Any] = INTEGER_PAIRS if options.write_lengths else INTEGERS
    with table_writer(target, codec) as write:
        for_each(alignments, INTEGERS, lambda key, alignment: write(key, convert(alignment)))
