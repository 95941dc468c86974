"""Print the sizes of a buried Markov model, or of a GMM model to compare it with."""

from kjuicer.cli.command_line import Call
from kjuicer.cli.programs.am_info import print_sizes
from kjuicer.hmm.gmm import load_gmm_model
from kjuicer.methods.bmm.files import BuriedGmms, is_bmm, load_bmm_model

ARGUMENTS = "MODEL_FILE"
OPTIONS = ()


def run(call: Call) -> None:
    if is_bmm(call.paths[0]):
        transitions, model = load_bmm_model(call.paths[0])
    else:
        transitions, gmms = load_gmm_model(call.paths[0])
        model = BuriedGmms.of_gmms(gmms)
    print_sizes(transitions)
    print("feature dimension", model.dim)
    print("second stream dimension", model.second_dim)
    print("number of gaussians", len(model.gmms.weights))
    print("number of classes", model.num_classes)
    print("number of dependencies", sum(map(len, model.links)))
    print("number of parameters", model.num_parameters)
