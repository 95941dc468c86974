"""Print the numbers of phones, pdfs and transitions of a model of any kind."""

from kjuicer.cli.command_line import Call
from kjuicer.hmm.transitions import TransitionModel

ARGUMENTS = "MODEL"
OPTIONS = ()


def run(call: Call) -> None:
    print_sizes(TransitionModel.load(call.arguments[0]))


def print_sizes(transitions: TransitionModel) -> None:
    print("number of phones", len(transitions.topology.phones))
    print("number of pdfs", transitions.num_pdfs)
    print("number of transition-ids", transitions.num_ids)
    print("number of transition-states", len(transitions.tuples))
