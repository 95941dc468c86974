"""Copy a lang directory and add a language model as G.fst, as utils/format_lm.sh does.

LM is an ARPA file, plain or gzipped, or what --kind says. LEXICON is not read, and may be left out.
"""

from pathlib import Path

from kjuicer.cli.command_line import Call
from kjuicer.steps.format_lm import FormatOptions, format_lm

ARGUMENTS = "LANG_DIR LM [LEXICON] OUT_DIR"
OPTIONS = (FormatOptions(),)


def run(call: Call) -> None:
    lang_dir, lm, third, fourth = call.arguments
    format_lm(Path(lang_dir), lm, Path(fourth or third), call[FormatOptions])
