"""Make lattices from log-likelihoods, one column a pdf.

Only the transition model at the head of MODEL is read.
"""

from kjuicer.cli.command_line import Call
from kjuicer.cli.latgen import LATGEN_OPTIONS, OUTPUTS, generate_lattices
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table import read_table

ARGUMENTS = f"MODEL GRAPH LOGLIKES_RSPECIFIER {OUTPUTS}"
OPTIONS = LATGEN_OPTIONS


def run(call: Call) -> None:
    transitions = TransitionModel.load(call.arguments[0])
    scores = read_table(call.arguments[2], MATRIX)
    generate_lattices(call, transitions, ((key, [matrix]) for key, matrix in scores))
