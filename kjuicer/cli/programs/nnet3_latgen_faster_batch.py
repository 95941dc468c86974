"""Make lattices as nnet3-latgen-faster does, but on a GPU if there is one."""

from kjuicer.cli.latgen import LATGEN_OPTIONS
from kjuicer.cli.nnet3 import Nnet3Options
from kjuicer.cli.programs.nnet3_latgen_faster import ARGUMENTS, run

__all__ = ["ARGUMENTS", "OPTIONS", "run"]

OPTIONS = (*LATGEN_OPTIONS, Nnet3Options(use_gpu="yes"))
