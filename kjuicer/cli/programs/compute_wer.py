"""Compute the word error rate of hypotheses against references."""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.cli.transcripts import Comparisons, ModeOptions
from kjuicer.evaluate.wer import ErrorCounts
from kjuicer.options import option


@dataclass(frozen=True, kw_only=True)
class WerOptions(ModeOptions):
    text: bool = option(False, "No effect, as in Kaldi.")


ARGUMENTS = "REFERENCE_RSPECIFIER HYPOTHESIS_RSPECIFIER"
OPTIONS = (WerOptions(),)


def run(call: Call) -> None:
    references, *systems = call.arguments
    counts, rows = ErrorCounts(), Comparisons(references, systems, call[WerOptions])
    for reference, hypothesis in rows:
        counts.add(reference, hypothesis)
    counts.absent = rows.absent
    print(counts.report(), end="")
