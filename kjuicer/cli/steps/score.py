"""Score the lattices of a decode directory, as steps/score_kaldi.sh does.

Tries each LM weight and word insertion penalty, writes wer_LMWT_WIP for each, and prints the best.
scoring_kaldi/ has the errors of the best point in detail, and report.html to read them.
"""

from kjuicer.cli.command_line import Call
from kjuicer.cli.scoring import ScoreScriptOptions
from kjuicer.steps.score import ScoreOptions, score

ARGUMENTS = "DATA LANG_OR_GRAPH_DIR DECODE_DIR"
OPTIONS = (ScoreOptions(), ScoreScriptOptions())


def run(call: Call) -> None:
    data, lang_or_graph, decode_dir = call.paths
    print(score(data, lang_or_graph, decode_dir, call[ScoreOptions]))
