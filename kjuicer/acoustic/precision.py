"""The numbers that a network computes with, and the choice among them. This needs no torch."""

from dataclasses import dataclass

from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class PrecisionOptions(Options):
    precision: str = option(
        "float32",
        "What an nnet3 or Hugging Face model multiplies in. Only float32 gives Kaldi's numbers; "
        "auto takes the fastest that the processor has.",
        choices=("float32", "bfloat16", "int8", "auto"),
    )
