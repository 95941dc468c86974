"""Make lattices from features, with a GMM model."""

from kjuicer.cli.command_line import Call
from kjuicer.cli.latgen import LATGEN_OPTIONS, OUTPUTS, generate_lattices
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table import read_table

ARGUMENTS = f"MODEL GRAPH FEATURES_RSPECIFIER {OUTPUTS}"
OPTIONS = LATGEN_OPTIONS


def run(call: Call) -> None:
    from kjuicer.acoustic.kinds import load_model

    model = load_model(call.arguments[0])
    features = read_table(call.arguments[2], MATRIX)
    scored = ((key, model.scores(matrix)) for key, matrix in features)
    generate_lattices(call, model.transitions, scored)
