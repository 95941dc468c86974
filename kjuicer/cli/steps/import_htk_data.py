"""Make a data directory from an HTK script file of features or audio.

Feature files may be compressed and have checksums, and a line may be name=file[first,last].
For audio, run make-features next.
"""

from kjuicer.cli.command_line import Call
from kjuicer.interop.htk.import_data_step import HtkDataOptions, import_htk_data

ARGUMENTS = "SCRIPT DATA"
OPTIONS = (HtkDataOptions(),)


def run(call: Call) -> None:
    script, directory = call.paths
    import_htk_data(script, directory, call[HtkDataOptions])
