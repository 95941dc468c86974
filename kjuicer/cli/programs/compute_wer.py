"""Compute the word error rate of hypotheses against references."""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.data.wer import ErrorCounts
from kjuicer.errors import KjuicerError
from kjuicer.io.codecs import TOKENS
from kjuicer.io.table import RandomTable, read_table
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class WerOptions(Options):
    mode: str = option(
        "strict",
        "A missing hypothesis is an error (strict), not scored (present) or empty (all).",
        choices=["strict", "present", "all"],
    )
    text: bool = option(False, "No effect, as in Kaldi.")


ARGUMENTS = "REFERENCE_RSPECIFIER HYPOTHESIS_RSPECIFIER"
OPTIONS = (WerOptions(),)


def run(call: Call) -> None:
    references, hypothesis_table = call.arguments
    mode = call[WerOptions].mode
    counts = ErrorCounts()
    with RandomTable(hypothesis_table, TOKENS) as hypotheses:
        for key, reference in read_table(references, TOKENS):
            hypothesis = hypotheses.get(key)
            if hypothesis is None and mode == "strict":
                raise KjuicerError(
                    f"{hypotheses.name}: no hypothesis for '{key}'; "
                    "use --mode=present or --mode=all"
                )
            counts.absent += hypothesis is None
            if hypothesis is not None or mode == "all":
                counts.add(reference, hypothesis or [])
    if counts.sentences == 0:
        raise KjuicerError(f"no utterance of {references} has a hypothesis")
    print(counts.report(), end="")
