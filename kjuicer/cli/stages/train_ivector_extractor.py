"""Train an i-vector extractor, as online/nnet2/train_ivector_extractor.sh does."""

from dataclasses import dataclass

from kjuicer.acoustic.ivector.options import IvectorOptions
from kjuicer.cli.command_line import Call
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class ExtractorOptions(Options):
    ivector_dim: int = option(100, "Values in an i-vector.", minimum=1, maximum=1000)
    num_iters: int = option(10, "Passes of EM.", minimum=1)


ARGUMENTS = "DATA UBM_DIR DIR"
OPTIONS = (ExtractorOptions(), IvectorOptions())


def run(call: Call) -> None:
    from kjuicer.steps.train_ivectors import train_ivector_extractor

    own, (data, source, directory) = call[ExtractorOptions], call.paths
    options = call[IvectorOptions]
    train_ivector_extractor(data, source, directory, own.ivector_dim, own.num_iters, options)
