"""Rescore N-best lists phone by phone with a factored model, and score them.

MODEL_DIR comes from train-factored. The GMM system of the first pass is in the folder above
INPUT_DECODE_DIR. There is one job for each input file. The new lattices hold the N paths, with
their alignments and graph costs as before.
"""

from kjuicer.cli.command_line import Call
from kjuicer.cli.scoring import ScoringOptions, prepare_scoring
from kjuicer.jobs.runner import JobOptions
from kjuicer.methods.junction_tree.options import NbestOptions

ARGUMENTS = "MODEL_DIR LANG_OR_GRAPH_DIR DATA INPUT_DECODE_DIR OUTPUT_DECODE_DIR"
OPTIONS = (NbestOptions(), JobOptions(), ScoringOptions())


def run(call: Call) -> None:
    from kjuicer.methods.junction_tree.rescore_step import output_dirs, rescore_factored

    model_dir, lang, data, source, target = call.paths
    options, jobs = call[NbestOptions], call[JobOptions]
    scorers = [
        prepare_scoring(data, lang, folder, call[ScoringOptions], jobs.cmd)
        for folder in output_dirs(target, options)
    ]
    rescore_factored(model_dir, data, source, target, options, jobs)
    for score in scorers:
        score()
