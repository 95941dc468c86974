"""List how each word was pronounced, in word-aligned lattices that have one path each.

A line has the utterance, the first frame, the number of frames, the word and its phones.
"""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.cli.tables import for_each
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.streams import open_output
from kjuicer.lattice.files import LATTICE
from kjuicer.lattice.lattice import Lattice
from kjuicer.lattice.paths import only_path
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class PronOptions(Options):
    print_lengths_per_phone: bool = option(False, "Give each phone's frames, joined by commas.")


ARGUMENTS = "MODEL NBEST_RSPECIFIER OUT"
OPTIONS = (PronOptions(),)


def run(call: Call) -> None:
    model, lattices, target = call.arguments
    transitions, by_phone = TransitionModel.load(model), call[PronOptions].print_lengths_per_phone
    with open_output(target) as stream:

        def write(key: str, lattice: Lattice) -> None:
            lattice, frame, lines = only_path(lattice), 0, []
            for word, begin, end in lattice.arcs[["word", "begin", "end"]].tolist():
                if begin == end and not word:
                    continue
                phones = transitions.split_to_phones(lattice.transition_ids[begin:end])
                lengths = ",".join(str(length) for _, _, length in phones) if by_phone else ""
                fields = [key, frame, lengths or end - begin, word, *(p for p, _, _ in phones)]
                lines.append(" ".join(map(str, fields)) + "\n")
                frame += end - begin
            stream.write("".join(lines).encode())

        for_each(lattices, LATTICE, write)
