"""Copy a lang directory and add G.carpa, as utils/build_const_arpa_lm.sh does."""

from pathlib import Path

from kjuicer.cli.command_line import Call
from kjuicer.steps.format_lm import build_const_arpa_lm

ARGUMENTS = "ARPA OLD_LANG NEW_LANG"
OPTIONS = ()


def run(call: Call) -> None:
    arpa, old_lang, new_lang = call.arguments
    build_const_arpa_lm(arpa, Path(old_lang), Path(new_lang))
