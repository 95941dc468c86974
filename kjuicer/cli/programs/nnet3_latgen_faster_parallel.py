"""Another name for nnet3-latgen-faster, which takes --num-threads."""

from kjuicer.cli.programs.nnet3_latgen_faster import ARGUMENTS, OPTIONS, run

__all__ = ["ARGUMENTS", "OPTIONS", "run"]
