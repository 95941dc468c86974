"""Train the UBM of an i-vector extractor, as online/nnet2/train_diag_ubm.sh does.

TRANSFORM_DIR has final.mat and splice_opts: it is from get_pca_transform.sh, or an LDA+MLLT system.
"""

from dataclasses import dataclass
from pathlib import Path

from kjuicer.cli.command_line import Call
from kjuicer.errors import KjuicerError
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class UbmOptions(Options):
    online_cmvn_config: str = option("conf/online_cmvn.conf", "The options of online CMVN.")


ARGUMENTS = "DATA GAUSSIANS TRANSFORM_DIR DIR"
OPTIONS = (UbmOptions(),)


def run(call: Call) -> None:
    from kjuicer.steps.train_ivectors import train_diag_ubm

    data, _, source, directory = call.paths
    if not ((size := call.arguments[1]).isdecimal() and len(size) < 7 and int(size) > 0):
        raise KjuicerError(f"GAUSSIANS must be a number above 0, not '{size}'")
    train_diag_ubm(data, int(size), source, directory, Path(call[UbmOptions].online_cmvn_config))
