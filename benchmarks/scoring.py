"""Scoring the 33-point grid in one process, beside a pipeline of programs for each point.

The pipeline is that of steps/score_kaldi.sh, with real Kaldi's programs.
"""

import shlex
import shutil
import tempfile
from pathlib import Path

from common import KJUICER, OPTIONS, bench_scores, kaldi_program, measure, parser

from kjuicer import Decoder, DecodingGraph, write_lattices
from kjuicer.steps.score import ScoreOptions

GRAPH = Path("exp/tri1/graph_small")


def decode(system: Path, count: int, target: Path) -> None:
    scores = bench_scores(system, count)
    graph = DecodingGraph.load(system / GRAPH / "HCLG.fst", system / "exp/tri1/final.mdl")
    decoder = Decoder(graph, OPTIONS)
    write_lattices(target, {key: decoder.decode(matrix) for key, matrix in scores.items()})


def pipeline_seconds(lattices: Path, words: Path, weight: int, penalty: str) -> float:
    """The best paths at one point. Spelling them and counting the errors would come on top."""
    unpacked = f"ark:gunzip -c {shlex.quote(str(lattices))}|"
    stages = {
        "lattice-scale": [f"--inv-acoustic-scale={weight}", unpacked, "ark:-"],
        "lattice-add-penalty": [f"--word-ins-penalty={penalty}", "ark:-", "ark:-"],
        "lattice-best-path": [f"--word-symbol-table={words}", "ark:-", "ark,t:/dev/null"],
    }
    commands = [
        shlex.join([str(kaldi_program(name)), *arguments]) for name, arguments in stages.items()
    ]
    return measure(["bash", "-o", "pipefail", "-c", " | ".join(commands)]).cpu


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--lattices", type=Path, help="the benchmark's lat.1.gz, to skip decoding")
    arguments = options.parse_args()
    system = arguments.shared.resolve() / "kaldi/speechocean762"
    with tempfile.TemporaryDirectory() as scratch:
        lattices = Path(scratch, "lat.1.gz")
        if arguments.lattices:
            shutil.copy(arguments.lattices, lattices)
        else:
            decode(system, arguments.utterances, lattices)
        command = [KJUICER, "score", system / "data/bench", system / GRAPH, scratch]
        ours = measure(command).cpu
        print(Path(scratch, "scoring_kaldi/best_wer").read_text().rsplit(" ", 1)[0])
        mbr = measure([*command, "--decode-mbr=true"]).cpu
        grid = ScoreOptions().grid
        peer = sum(pipeline_seconds(lattices, system / GRAPH / "words.txt", *p) for p in grid)
    print(f"{peer:6.2f} s  {len(grid)} pipelines of Kaldi's programs")
    print(f"{ours:6.2f} s  kjuicer score, {peer / ours:.1f} times as fast")
    print(f"{mbr:6.2f} s  kjuicer score --decode-mbr true")


if __name__ == "__main__":
    main()
