"""Write a grammar or language model as the transducer G, as Juicer's gramgen does.

LM is an ARPA file, or what --kind says. G is AT&T text, with its symbol tables in G.insyms and
G.outsyms; or binary, if its name ends in .fst. build-wfst --grammar reads it.
"""

from pathlib import Path

from kjuicer.cli.command_line import Call
from kjuicer.errors import KjuicerError
from kjuicer.interop.juicer.wfst_parts import gramgen
from kjuicer.io.outputs import (
    refuse_own_input,
)
from kjuicer.steps.format_lm import FormatOptions

ARGUMENTS = "LANG_DIR LM G"
OPTIONS = (FormatOptions(),)


def run(call: Call) -> None:
    lang_dir, lm, target = call.arguments
    refuse_own_input(target, lm)
    if call[FormatOptions].carpa:
        raise KjuicerError("gramgen writes only G; use format-lm --carpa")
    gramgen(Path(lang_dir), lm, Path(target), call[FormatOptions])
