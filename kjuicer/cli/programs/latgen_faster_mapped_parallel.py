"""Another name for latgen-faster-mapped, which takes --num-threads."""

from kjuicer.cli.programs.latgen_faster_mapped import ARGUMENTS, OPTIONS, run

__all__ = ["ARGUMENTS", "OPTIONS", "run"]
