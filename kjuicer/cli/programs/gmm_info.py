"""Print the sizes of a GMM model."""

from kjuicer.cli.command_line import Call
from kjuicer.cli.programs.am_info import print_sizes
from kjuicer.hmm.gmm import load_gmm_model

ARGUMENTS = "MODEL"
OPTIONS = ()


def run(call: Call) -> None:
    transitions, gmms = load_gmm_model(call.arguments[0])
    print_sizes(transitions)
    print("feature dimension", gmms.dim)
    print("number of gaussians", len(gmms.weights))
