"""Estimate the PCA of an i-vector extractor's features, as get_pca_transform.sh does."""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.features.transforms import SpliceOptions
from kjuicer.options import Options, nested_options, option


@dataclass(frozen=True, kw_only=True)
class PcaOptions(Options):
    dim: int = option(40, "The dimension after the transform.", minimum=1)
    splice_opts: str = option("", "Such as '--left-context=3 --right-context=3'.")


ARGUMENTS = "DATA DIR"
OPTIONS = (PcaOptions(),)


def run(call: Call) -> None:
    from kjuicer.steps.train_ivectors import estimate_pca

    options, (data, directory) = call[PcaOptions], call.paths
    splicing = nested_options(options, "splice_opts", SpliceOptions())
    estimate_pca(data, directory, splicing, options.dim)
