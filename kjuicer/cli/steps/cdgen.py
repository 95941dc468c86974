"""Write a model's context dependency as the transducer C, as Juicer's cdgen does.

MODEL_DIR has a tree and final.mdl. With --phone-list it is made first, as the HMMs of a hybrid
system with one posterior a phone. C is AT&T text, with its symbol tables in C.insyms and C.outsyms;
or binary, if its name ends in .fst. Its inputs are named PHONE/PDF_PDF_PDF.
"""

from dataclasses import dataclass
from pathlib import Path

from kjuicer.cli.command_line import Call
from kjuicer.errors import KjuicerError
from kjuicer.interop.juicer.wfst_parts import cdgen, make_phone_model
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class HybridOptions(Options):
    phone_list: str | None = option(None, "The phones, one a line, in the order of the posteriors.")
    states_per_phone: int = option(
        3, "Emitting states of each phone, and so its fewest frames.", minimum=1, maximum=100
    )


ARGUMENTS = "LANG_DIR MODEL_DIR C"
OPTIONS = (HybridOptions(),)


def run(call: Call) -> None:
    lang_dir, model_dir, target = call.paths
    options = call[HybridOptions]
    if options.phone_list:
        make_phone_model(lang_dir, model_dir, Path(options.phone_list), options.states_per_phone)
    elif "states_per_phone" in call.given:
        raise KjuicerError("--states-per-phone needs --phone-list")
    cdgen(lang_dir, model_dir, target)
