"""Turn a GMM system into a buried Markov model, whose means depend on other observations.

ALI_DIR has the GMM system and its alignments of DATA: it is the DIR of kjuicer train or kjuicer
align. DIR keeps the tree, so it decodes with the same graph. After an interruption, the same
command goes on where it stopped.
"""

from kjuicer.cli.command_line import Call
from kjuicer.errors import KjuicerError
from kjuicer.jobs.runner import JobOptions
from kjuicer.methods.bmm.options import BmmOptions, CandidateOptions, SelectionOptions
from kjuicer.options import field_kinds, flag
from kjuicer.search.forced_options import AlignOptions
from kjuicer.train.options import MemoryOptions, passes_in

ARGUMENTS = "DATA LANG ALI_DIR DIR"
OPTIONS = (
    *(CandidateOptions(), SelectionOptions(), BmmOptions(), AlignOptions()),
    *(JobOptions(), MemoryOptions()),
)


def run(call: Call) -> None:
    training = call[BmmOptions]
    aligns = training.baum_welch or passes_in(training, "realign_iters")
    if not aligns and (idle := sorted(call.given & set(field_kinds(AlignOptions())))):
        raise KjuicerError(f"{flag(idle[0])} needs --realign-iters or --baum-welch")
    if "num_rivals" in call.given and call[SelectionOptions].confusable != "observed":
        raise KjuicerError("--num-rivals needs --confusable observed")

    from kjuicer.methods.bmm.step import BmmPlan, train_bmm

    plan = BmmPlan(training, call[CandidateOptions], call[SelectionOptions], call[AlignOptions])
    train_bmm(plan, call.paths, call[JobOptions], call[MemoryOptions].cache_mb)
