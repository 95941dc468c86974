"""List the recipes of a Kaldi checkout that need nothing of its build, once they are linked.

It judges by the scripts' text, as link-recipe does: from run.sh and local/score.sh, no script may
be reached that calls a missing program, that has an xconfig layer which kjuicer lacks, or that
gives a chain script an option which kjuicer refuses. Nothing is run.
"""

import argparse
import re
import shlex
import tempfile
from importlib import import_module
from pathlib import Path

from kjuicer import KjuicerError
from kjuicer.acoustic.nnet3.xconfig.layers import builder
from kjuicer.cli.commands import commands
from kjuicer.interop.kaldi.scripts import SCRIPTS
from kjuicer.interop.kaldi.survey import Survey
from kjuicer.options import field_kinds, split_flag

LAYER = re.compile(r"^\s*([a-z0-9-]+-(?:layer|component|block)) .*name=", re.MULTILINE)


def unsupported_layers(text: str) -> list[str]:
    found = []
    for kind in dict.fromkeys(LAYER.findall(text)):
        try:
            builder(kind)
        except KjuicerError:
            found.append(kind)
    return found


def refused_options(text: str) -> list[str]:
    found, lines = [], re.sub(r"(?m)^\s*#.*", "", text).replace("\\\n", " ")
    for name, script in SCRIPTS.items():
        if script.command not in commands("stages"):
            continue
        module = import_module(f"kjuicer.cli.stages.{script.command.replace('-', '_')}")
        known = {field for options in module.OPTIONS for field in field_kinds(options)}
        for call in re.findall(rf"{re.escape(name)} (.*)", lines):
            words = script.translated(shlex.split(re.sub(r'"[^"]*"|\'[^\']*\'|["\']', "x", call)))
            found += [w for w in words if w.startswith("--") and split_flag(w)[0] not in known]
    return found


def needs(recipe: Path, programs: Path) -> list[str]:
    survey, reached = Survey(recipe, str(programs), SCRIPTS), ["run.sh", "local/score.sh"]
    for script in reached:  # The list grows as it is walked.
        reached += [name for name in survey.called_by(script) if name not in reached]
    found = [program for script in reached for program in survey.missing_in(script)]
    for script in reached:
        if script not in SCRIPTS and (recipe / script).is_file():
            text = (recipe / script).read_text(errors="replace")
            found += unsupported_layers(text) + refused_options(text)
    return list(dict.fromkeys(found))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kaldi", type=Path, help="a checkout of Kaldi; it is only read")
    recipes = sorted(path.parent for path in parser.parse_args().kaldi.glob("egs/*/s5*/run.sh"))
    with tempfile.TemporaryDirectory() as programs:
        for name in (*commands("programs"), "cuda-compiled"):
            Path(programs, name).touch(0o755)
        lacking = {f"{r.parent.name}/{r.name}": needs(r, Path(programs)) for r in recipes}
    for name, wanted in lacking.items():
        print(f"{name:24} {' '.join(wanted[:5]) or 'needs nothing'}")
    print(f"{sum(not wanted for wanted in lacking.values())} of {len(recipes)} need nothing")


if __name__ == "__main__":
    main()
