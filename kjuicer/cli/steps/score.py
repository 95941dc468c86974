"""Score the lattices of a decode directory, as steps/score_kaldi.sh does.

Tries each LM weight and word insertion penalty, writes wer_LMWT_WIP for each, and prints the best.
scoring_kaldi/ has the errors of the best point in detail, and report.html to read them.
"""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.options import Options, option
from kjuicer.steps.score import ScoreOptions, score


@dataclass(frozen=True, kw_only=True)
class ScriptOptions(Options):
    cmd: str = option("run.pl", "No effect: scoring is quick, and runs in this process.")
    iter: str = option("final", "No effect, as in Kaldi.")
    stage: int = option(0, "No effect: every stage runs.")


ARGUMENTS = "DATA LANG_OR_GRAPH_DIR DECODE_DIR"
OPTIONS = (ScoreOptions(), ScriptOptions())


def run(call: Call) -> None:
    data, lang_or_graph, decode_dir = call.paths
    print(score(data, lang_or_graph, decode_dir, call[ScoreOptions]))
