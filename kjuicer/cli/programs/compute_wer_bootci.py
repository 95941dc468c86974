"""Estimate a 95% confidence interval of the WER, by resampling the utterances.

With two systems, also print the percentage of resamples in which the second has fewer errors.
"""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.cli.transcripts import Comparisons, ModeOptions
from kjuicer.evaluate.bootstrap import REPLICATIONS, compare, wer_interval
from kjuicer.log import logger
from kjuicer.options import option


@dataclass(frozen=True, kw_only=True)
class BootstrapOptions(ModeOptions):
    replications: int = option(REPLICATIONS, "How many resamples.", minimum=1, maximum=10**7)


ARGUMENTS = "REFERENCE_RSPECIFIER HYPOTHESIS_RSPECIFIER [HYPOTHESIS2_RSPECIFIER]"
OPTIONS = (BootstrapOptions(),)


def run(call: Call) -> None:
    references, first, second = call.arguments
    options = call[BootstrapOptions]
    rows = Comparisons(references, [first, second] if second else [first], options)
    if second:
        result = compare(rows, options.replications)
        print(result.first.line(1), result.second.line(2), sep="\n")
        print(f"Probability of Set2 improving Set1: {100 * result.improvement:.2f}")
    else:
        print(wer_interval(rows, options.replications).line(1))
    if rows.absent:
        logger.warning("%d utterances lack a hypothesis", rows.absent)
