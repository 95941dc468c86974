"""Check that the probabilities out of each state of an FST add up to one.

Prints the two extreme sums as costs. The status is 1 unless both are near 0.
"""

from dataclasses import dataclass

import numpy as np

from kjuicer.cli.command_line import Call
from kjuicer.fst.files import read_fst
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class StochasticOptions(Options):
    delta: float = option(0.01, "The largest error to accept.", minimum=0)
    test_in_log: bool = option(True, "Add the probabilities. If false, take the highest.")


ARGUMENTS = "[FST]"
OPTIONS = (StochasticOptions(),)


def run(call: Call) -> int:
    fst, options = read_fst(call.arguments[0]), call[StochasticOptions]
    logs = -fst.finals.astype(np.float64)
    add = np.logaddexp if options.test_in_log else np.maximum
    add.at(logs, fst.sources, -fst.arcs["weight"].astype(np.float64))
    costs = 0.0 - logs if len(logs) else np.zeros(1)
    low, high = costs.min(), costs.max()
    print(f"{high:g} {low:g}" if options.test_in_log else f"{low:g} {high:g}")  # Kaldi's orders.
    return int(np.abs(costs).max() > options.delta)
