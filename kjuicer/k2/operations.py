"""Building graphs with k2's operations."""

import resource
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from kjuicer.errors import KjuicerError
from kjuicer.fst.files import read_fst, write_fst
from kjuicer.fst.fst import Fst
from kjuicer.k2.convert import fst_from_k2, fst_to_k2
from kjuicer.k2.library import import_k2

# The CPU time after which a determinization counts as endless: many times the usual.
_LEAST_SECONDS, _SECONDS_PER_ARC = 20, 3e-4


def compose(left: Fst, right: Fst) -> Fst:
    k2 = import_k2()
    first, second = fst_to_k2(left), k2.arc_sort(fst_to_k2(right))
    if not (first.num_arcs and second.num_arcs):
        return fst_from_k2(k2.Fsa.from_str(""))
    return fst_from_k2(k2.connect(k2.compose(first, second)))


def determinize(fst: Fst) -> Fst:
    """Remove input epsilons and determinize, in the tropical semiring.

    k2 keeps the words of the best path alone, so the input needs its disambiguation symbols. It can
    be neither limited nor interrupted, so it runs in a process that can.
    """
    import_k2()
    seconds = int(_LEAST_SECONDS + _SECONDS_PER_ARC * fst.num_arcs)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder).resolve() / "graph.fst"
        write_fst(path, fst)
        command = [sys.executable, "-m", __name__, str(path), str(seconds)]
        done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
        if done.returncode == -signal.SIGKILL:
            raise KjuicerError(
                f"k2's determinization ran out of memory, or did not end in {seconds} s of CPU time"
            )
        if done.returncode:
            lines = (done.stdout + done.stderr).decode(errors="replace").strip().splitlines()
            raise KjuicerError(f"k2's determinization failed: {' '.join(lines[:1] + lines[-1:])}")
        return read_fst(path)


def _determinize_file(path: Path, seconds: int) -> None:
    k2 = import_k2()
    limit = int(time.process_time()) + 1 + seconds
    if resource.getrlimit(resource.RLIMIT_CPU)[1] not in range(limit):
        resource.setrlimit(resource.RLIMIT_CPU, (limit, limit))
    fsa = k2.connect(k2.remove_epsilon(fst_to_k2(read_fst(path))))
    pushing = k2.DeterminizeWeightPushingType.kLogWeightPushing
    write_fst(path, fst_from_k2(k2.connect(k2.determinize(k2.arc_sort(fsa), pushing))))


if __name__ == "__main__":
    _determinize_file(Path(sys.argv[1]), int(sys.argv[2]))
