"""Turn the transition-ids of alignments into pdf-ids."""

from kjuicer.cli.command_line import Call
from kjuicer.cli.tables import for_each
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.codecs import INTEGERS
from kjuicer.io.table_writer import table_writer

ARGUMENTS = "MODEL ALIGNMENTS_RSPECIFIER PDFS_WSPECIFIER"
OPTIONS = ()


def run(call: Call) -> None:
    name, alignments, target = call.arguments
    model = TransitionModel.load(name)
    with table_writer(target, INTEGERS) as write:
        for_each(alignments, INTEGERS, lambda key, ids: write(key, model.pdf[model.checked(ids)]))
