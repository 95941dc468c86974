"""Shrink an ARPA language model by entropy pruning, as SRILM's ngram -prune does.

PRUNED_ARPA is gzipped if its name ends in .gz.
"""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.lm.arpa import read_arpa, write_arpa
from kjuicer.lm.prune import prune
from kjuicer.log import logger
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class PruneOptions(Options):
    threshold: float = option(
        1e-7,
        "Drop an n-gram if that raises perplexity by less than this fraction. Higher is smaller "
        "and less accurate.",
        minimum=0,
    )


ARGUMENTS = "ARPA PRUNED_ARPA"
OPTIONS = (PruneOptions(),)


def run(call: Call) -> None:
    source, target = call.arguments
    model = read_arpa(source)
    pruned = prune(model, call[PruneOptions].threshold)
    write_arpa(target, pruned)
    kept, given = (" + ".join(map(str, each.counts)) for each in (pruned, model))
    logger.info("Kept %s of %s n-grams", kept, given)
