"""Print the size of an FST, and those of its properties that recipes ask for."""

import numpy as np

from kjuicer.cli.command_line import Call
from kjuicer.fst.files import read_fst
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import connect, sort_arcs
from kjuicer.fst.paths import on_cycles

ARGUMENTS = "[FST]"
OPTIONS = ()


def _is_deterministic(fst: Fst, side: str) -> bool:
    return len(np.unique(fst.sources.astype(np.int64) << 32 | fst.arcs[side])) == fst.num_arcs


def run(call: Call) -> None:
    fst = read_fst(call.arguments[0])
    inputs, outputs, cyclic = fst.arcs["ilabel"], fst.arcs["olabel"], on_cycles(fst)
    counts = {
        "arc type": "standard",
        "# of states": fst.num_states,
        "# of arcs": fst.num_arcs,
        "initial state": fst.start,
        "# of final states": np.count_nonzero(fst.finals != np.inf),
        "# of input/output epsilons": np.count_nonzero((inputs == 0) & (outputs == 0)),
        "# of input epsilons": np.count_nonzero(inputs == 0),
        "# of output epsilons": np.count_nonzero(outputs == 0),
        "# of connected states": connect(fst).num_states,
    }
    properties = {
        "acceptor": np.array_equal(inputs, outputs),
        "input deterministic": _is_deterministic(fst, "ilabel"),
        "output deterministic": _is_deterministic(fst, "olabel"),
        "input label sorted": sort_arcs(fst, "ilabel") is fst,
        "output label sorted": sort_arcs(fst, "olabel") is fst,
        "cyclic": cyclic.any(),
        "cyclic at initial state": fst.start >= 0 and cyclic[fst.start],
        "top sorted": np.all(fst.arcs["next"] > fst.sources),
    }
    answers = {name: "y" if holds else "n" for name, holds in properties.items()}
    for name, value in (counts | answers).items():
        print(f"{name:<50}{value}")
