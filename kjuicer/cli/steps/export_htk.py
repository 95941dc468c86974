"""Write a GMM system as HTK's hmmdefs, tiedlist and dict.

The tied list has the logical models that LANG_DIR's words can need. The models' kind is USER:
they take features after the model directory's CMVN, deltas and transforms.
"""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.interop.htk.export_step import export_htk
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class ExportOptions(Options):
    binary: bool = option(False, "Write hmmdefs in HTK's binary form.")


ARGUMENTS = "LANG_DIR MODEL_DIR OUT_DIR"
OPTIONS = (ExportOptions(),)


def run(call: Call) -> None:
    lang_dir, model_dir, directory = call.paths
    export_htk(lang_dir, model_dir, directory, call[ExportOptions].binary)
