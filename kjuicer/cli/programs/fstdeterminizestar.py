"""Remove the input epsilons of an FST, and determinize it."""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.cli.fsts import map_fst
from kjuicer.fst.operations import connect, determinize
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class DeterminizeOptions(Options):
    use_log: bool = option(False, "Add up the probabilities of paths with the same input.")
    max_states: int = option(
        -1, "Give up at this many states. By default, at a few times the size of the input."
    )


ARGUMENTS = "[FST] [OUT]"
OPTIONS = (DeterminizeOptions(),)


def run(call: Call) -> None:
    options = call[DeterminizeOptions]
    most = options.max_states if options.max_states > 0 else None
    map_fst(call, lambda fst: determinize(connect(fst), options.use_log, most))
