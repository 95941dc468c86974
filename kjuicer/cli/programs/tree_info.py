"""Print a tree's number of pdfs, and the shape of its context."""

from kjuicer.cli.command_line import Call
from kjuicer.hmm.tree import Tree

ARGUMENTS = "TREE"
OPTIONS = ()


def run(call: Call) -> None:
    tree = Tree.load(call.arguments[0])
    print("num-pdfs", tree.num_pdfs)
    print("context-width", tree.context_width)
    print("central-position", tree.central_position)
