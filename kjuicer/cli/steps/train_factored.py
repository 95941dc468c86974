"""Train a model that factors over knowledge sources, for rescore-factored.

The sources become a Bayesian network, whose junction tree gives the factors. By default they are
a left triphone and a right triphone over a monophone, which make a pentaphone. Each context gets
an ordinary model directory under DIR, on the features of ALI_DIR, with states tied by minimum
description length. After an interruption, the same command goes on where it stopped.
"""

from kjuicer.cli.command_line import Call
from kjuicer.jobs.runner import JobOptions
from kjuicer.methods.junction_tree.options import FactoredOptions
from kjuicer.search.forced_options import AlignOptions
from kjuicer.train.options import MemoryOptions

ARGUMENTS = "DATA LANG ALI_DIR DIR"
OPTIONS = (FactoredOptions(), AlignOptions(), JobOptions(), MemoryOptions())


def run(call: Call) -> None:
    from kjuicer.methods.junction_tree.train_step import FactoredPlan, train_factored

    data, lang, source, directory = call.paths
    plan = FactoredPlan(source, call[FactoredOptions], call[AlignOptions])
    train_factored(plan, data, lang, directory, call[JobOptions], call[MemoryOptions].cache_mb)
