"""Replace the language model in lattices and score them, as steps/lmrescore.sh does.

It also serves for steps/lmrescore_const_arpa.sh. The two lang directories may have different
words.txt. There is one job for each input file, and the new lattices have NEW_LANG's word ids.
"""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.cli.scoring import ScoringOptions, prepare_scoring
from kjuicer.jobs.runner import JobOptions
from kjuicer.log import logger
from kjuicer.options import Options, option
from kjuicer.steps.lmrescore import RescoreOptions, lmrescore


@dataclass(frozen=True, kw_only=True)
class ScriptOptions(Options):
    stage: int = option(1, "At 2, only score the lattices that are there. Above 2, do nothing.")
    self_loop_scale: float = option(0.1, "Not needed: the lattices keep their transition costs.")


ARGUMENTS = "OLD_LANG NEW_LANG DATA INPUT_DECODE_DIR OUTPUT_DECODE_DIR"
OPTIONS = (RescoreOptions(), JobOptions(), ScoringOptions(), ScriptOptions())


def run(call: Call) -> None:
    old_lang, new_lang, data, source, target = call.paths
    options, jobs, stage = call[RescoreOptions], call[JobOptions], call[ScriptOptions].stage
    if "self_loop_scale" in call.given and options.mode == 4:
        logger.warning("--self-loop-scale has no effect: the lattices keep that of their graph")
    score = prepare_scoring(data, new_lang, target, call[ScoringOptions], jobs.cmd)
    if stage <= 1:
        lmrescore(old_lang, new_lang, source, target, options, jobs)
    if stage <= 2:
        score()
