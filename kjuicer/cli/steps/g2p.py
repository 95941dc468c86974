"""Pronounce words from their spelling, and write them as the lines of a lexicon.

MODEL is from train-g2p. WORDS is a file of words, or - for standard input. A word with a letter
that the model lacks is named and left out.
"""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.errors import KjuicerError
from kjuicer.g2p.model import Pronouncer
from kjuicer.io.outputs import refuse_own_input
from kjuicer.io.streams import open_output
from kjuicer.io.text import read_lines
from kjuicer.lm.files import load_spelled_lm
from kjuicer.log import logger
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class G2pOptions(Options):
    nbest: int = option(1, "The most pronunciations of a word.", minimum=1, maximum=100)
    output: str = option("-", "Where to write.")


ARGUMENTS = "MODEL WORDS"
OPTIONS = (G2pOptions(),)


def run(call: Call) -> None:
    model, source = call.arguments
    options = call[G2pOptions]
    refuse_own_input(options.output, model, source)
    pronounce = Pronouncer(load_spelled_lm(model))
    words = dict.fromkeys(word for line in read_lines(source) for word in line.text.split())
    failed = 0
    with open_output(options.output) as stream:
        for word in words:
            ways = pronounce(word, options.nbest)
            if not ways:
                logger.warning("'%s' has a letter that %s lacks, or none; skipped", word, model)
                failed += 1
            stream.write("".join(f"{word} {' '.join(way)}\n" for way in ways).encode())
        if failed == len(words):
            raise KjuicerError(f"{source}: none of its {len(words)} words could be pronounced")
