"""Two jobs against one: the speed of `kjuicer decode`, and whether they share the graph's memory.

Run it on an idle Linux machine with at least two cores.
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import KJUICER, measure, parser, repeated

from kjuicer.fst.files import read_fst, write_fst
from kjuicer.fst.fst import Fst

GRAPH = Path("exp/tri1/graph_small")
LEAST_SPEEDUP = 1.7
MOST_GRAPHS = 1.1


def command(graph: Path, data: Path, output: Path, jobs: int) -> list[str]:
    options = [f"--nj={jobs}", "--model=exp/tri1/final.mdl", "--skip-scoring=true"]
    return [KJUICER, "decode", *options, str(graph), str(data), str(output)]


def first_utterances(count: int, target: Path) -> Path:
    shutil.copytree("data/bench", target, copy_function=shutil.copyfile)
    target.chmod(0o755)
    lines = (target / "feats.scp").read_text().splitlines(keepends=True)
    (target / "feats.scp").write_text("".join(lines[:count]))
    return target


def enlarged(copies: int, target: Path) -> Path:
    """The graph, with copies that cannot be reached: the same search, in much more memory."""
    fst = read_fst(GRAPH / "HCLG.fst")
    arcs = np.tile(fst.arcs, copies)
    arcs["next"] += np.repeat(np.arange(copies, dtype=np.int32) * fst.num_states, fst.num_arcs)
    offsets = np.concatenate([[0], np.cumsum(np.tile(np.diff(fst.offsets), copies))])
    target.mkdir()
    shutil.copyfile(GRAPH / "words.txt", target / "words.txt")
    write_fst(target / "HCLG.fst", Fst(fst.start, np.tile(fst.finals, copies), offsets, arcs))
    return target


def resident_megabytes(graph: Path, data: Path, output: Path, jobs: int) -> float:
    """The median while the jobs run. The peak would show only the reading of the graph."""
    shutil.rmtree(output, ignore_errors=True)
    samples = []
    with subprocess.Popen(command(graph, data, output, jobs), stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            if len(list(output.glob("log/.*/*/*.part"))) == jobs:
                samples.append(int(Path(f"/proc/{process.pid}/statm").read_text().split()[1]))
            time.sleep(0.05)
    if process.returncode != 0:
        sys.exit(f"{process.args} failed")
    return statistics.median(samples) * os.sysconf("SC_PAGE_SIZE") / 1e6


def speedup(scratch: Path, utterances: int, copies: int, repeats: int) -> float:
    data = repeated(first_utterances(utterances, scratch / "once"), copies, scratch / "timed")
    runs = [
        [measure(command(GRAPH, data, scratch / "decode", jobs)).wall for jobs in (1, 2)]
        for _ in range(repeats)
    ]
    one, two = map(statistics.median, zip(*runs, strict=True))
    print(
        f"One job {one:.1f} s, two jobs {two:.1f} s, with start-up: {one / two:.2f} times as fast"
    )
    return one / two


def graphs_held(scratch: Path) -> float:
    """How much more a larger graph costs two jobs than one."""
    data, large = first_utterances(8, scratch / "few"), enlarged(32, scratch / "graph")
    growth = []
    for jobs in (1, 2):
        small, big = (resident_megabytes(g, data, scratch / "decode", jobs) for g in (GRAPH, large))
        print(f"--nj {jobs}: {small:.0f} MB, and with a graph of 32 times the size {big:.0f} MB")
        growth.append(big - small)
    print(f"Two jobs hold {growth[1] / growth[0]:.2f} copies of the graph")
    return growth[1] / growth[0]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--repeats", type=int, default=3, help="timed runs; the median counts")
    arguments.add_argument("--copies", type=int, default=1, help="of the set, for a longer run")
    options = arguments.parse_args()
    os.chdir(options.shared / "kaldi" / "speechocean762")
    with tempfile.TemporaryDirectory() as scratch:
        faster = speedup(Path(scratch), options.utterances, options.copies, options.repeats)
        copies = graphs_held(Path(scratch))
    if faster < LEAST_SPEEDUP or copies > MOST_GRAPHS:
        sys.exit(f"Missed: {LEAST_SPEEDUP} times as fast, with one copy of the graph")


if __name__ == "__main__":
    main()
