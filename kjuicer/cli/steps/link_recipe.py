"""Make a Kaldi recipe call kjuicer, so that its run.sh works with no Kaldi built.

RECIPE gets a path.sh, steps/ and utils/ in which each script that kjuicer replaces calls its step,
and every other is still Kaldi's. The originals stay as path.sh.kaldi, steps.kaldi and utils.kaldi.
Prints what will become of each script that run.sh calls.
"""

from dataclasses import dataclass
from pathlib import Path

from kjuicer.cli.command_line import Call
from kjuicer.cli.commands import commands
from kjuicer.interop.kaldi.linking import link_recipe, unlink_recipe
from kjuicer.interop.kaldi.scripts import SCRIPTS
from kjuicer.interop.kaldi.survey import Survey, search_path
from kjuicer.log import logger
from kjuicer.options import Options, option

_PROGRAMS_SHOWN = 4


@dataclass(frozen=True, kw_only=True)
class LinkOptions(Options):
    undo: bool = option(False, "Put the originals back, and remove all that linking added.")


ARGUMENTS = "RECIPE"
OPTIONS = (LinkOptions(),)


def _needs(programs: list[str]) -> str:
    more = len(programs) - _PROGRAMS_SHOWN
    names = ", ".join(programs[:_PROGRAMS_SHOWN]) + (f" and {more} more" if more > 0 else "")
    return f"needs Kaldi's {names}" if programs else "runs as it is"


def _report(recipe: Path) -> None:
    survey = Survey(recipe, search_path(recipe) or "", SCRIPTS)
    rows = {"run.sh": _needs(survey.missing_in("run.sh"))}
    scripts = survey.called_by("run.sh")
    if any("decode" in name for name in scripts) and (recipe / "local/score.sh").exists():
        scripts.append("local/score.sh")
    for name in scripts:
        step = SCRIPTS.get(name)
        rows[name] = f"kjuicer {step.command}" if step else _needs(survey.missing_below(name))
    for name, fate in rows.items():
        print(f"{name:<{max(map(len, rows))}}  {fate}")


def run(call: Call) -> None:
    (recipe,) = call.paths
    if call[LinkOptions].undo:
        unlink_recipe(recipe)
        logger.info("%s is as it was before", recipe)
        return
    link_recipe(recipe, commands("programs"))
    if (recipe / "run.sh").is_file():
        _report(recipe)
    logger.info("Linked %s; kjuicer link-recipe --undo restores it", recipe)
