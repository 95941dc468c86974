"""Another name for gmm-latgen-faster, which takes --num-threads."""

from kjuicer.cli.programs.gmm_latgen_faster import ARGUMENTS, OPTIONS, run

__all__ = ["ARGUMENTS", "OPTIONS", "run"]
