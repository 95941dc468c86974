"""Learn to pronounce words from their spelling, for g2p.

LEXICON has a word and its phones on each line, as lexicon.txt and CMUdict do. MODEL is a compiled
LM over letters with their phones. A recognizer needs none: it learns from its own lexicon.
"""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.errors import located
from kjuicer.g2p.model import DEFAULT_ORDER, train_g2p
from kjuicer.graph.dictionary import read_lexicon
from kjuicer.io.outputs import refuse_own_input
from kjuicer.lm.compiled import write_compiled
from kjuicer.log import logger
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class TrainG2pOptions(Options):
    order: int = option(DEFAULT_ORDER, "The letters that an n-gram spans.", minimum=1, maximum=16)


ARGUMENTS = "LEXICON MODEL"
OPTIONS = (TrainG2pOptions(),)


def run(call: Call) -> None:
    lexicon, target = call.arguments
    refuse_own_input(target, lexicon)
    entries = read_lexicon(lexicon)
    with located(lexicon):
        model = train_g2p((entry[:2] for entry in entries), call[TrainG2pOptions].order)
    write_compiled(target, model)
    logger.info("Wrote %s, from %d pronunciations", target, len(entries))
