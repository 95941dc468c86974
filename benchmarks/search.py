"""The static search beside Kaldi's FasterDecoder, and Kaldi's programs if they are on PATH."""

import tempfile
from pathlib import Path

from common import (
    FLAGS,
    KJUICER,
    OPTIONS,
    FasterDecoder,
    bench_scores,
    cpu_time,
    kaldi_program,
    measure,
    parser,
)

from kjuicer import Decoder, DecodingGraph
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table_writer import table_writer

MODEL = Path("exp/tri1/final.mdl")


def compare_searches(graph: Path, scores: dict) -> None:
    decoder = Decoder(DecodingGraph.load(graph, MODEL), OPTIONS)
    faster = FasterDecoder(graph, TransitionModel.load(MODEL).pdf)
    peer = best = lattice = 0.0
    for matrix in scores.values():  # In turns, so that a change of load touches all alike.
        peer += faster.seconds(matrix)
        best += cpu_time(decoder.best_path, matrix)[0]
        lattice += cpu_time(decoder.decode, matrix)[0]
    print(f"FasterDecoder, best path:       {peer:6.2f} s")
    print(f"kjuicer, best path:             {best:6.2f} s, {peer / best:.1f} times as fast")
    print(f"kjuicer, determinized lattices: {lattice:6.2f} s, {peer / lattice:.1f} times as fast")


def compare_processes(graph: Path, scores: dict, scratch: Path) -> None:
    for name, entries in (("all", scores), ("one", {"one": next(iter(scores.values()))[:1]})):
        with table_writer(scratch / name, MATRIX) as write:
            for key, matrix in entries.items():
                write(key, matrix)

    def latgen(program: list[str], archive: str) -> list:
        return [*program, *FLAGS, MODEL, graph, f"ark:{scratch / archive}", f"ark:{scratch}/lat"]

    ours = [KJUICER, "latgen-faster-mapped"]
    start = min(measure(latgen(ours, "one")).wall for _ in range(5))
    usage = measure(latgen(ours, "all"))
    print(f"latgen-faster-mapped: {usage.cpu:.2f} s, {usage.megabytes:.0f} MB")
    print(f"latgen-faster-mapped, one frame: {start:.2f} s from start to exit")
    if program := kaldi_program("latgen-faster-mapped"):
        kaldi = measure(latgen([program], "all"))
        ratio = kaldi.cpu / usage.cpu
        print(f"Kaldi's: {kaldi.cpu:.2f} s, {kaldi.megabytes:.0f} MB, {ratio:.1f} times as long")
    else:
        print("Kaldi's latgen-faster-mapped is not on PATH")

    step = [KJUICER, "decode", "--nj=1", "--skip-scoring", f"--model={MODEL}"]
    usage = measure([*step, graph.parent, "data/bench", scratch / "decode"])
    seconds = sum(map(len, bench_scores(Path.cwd(), 100).values())) / 100
    print(f"decode, scoring included: {usage.cpu:.2f} s, {usage.cpu / seconds:.3f} of real time")


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--graph", type=Path, help="a graph directory; by default the small one")
    arguments.add_argument("--search-only", action="store_true", help="skip the whole processes")
    options = arguments.parse_args()
    system = options.shared.resolve() / "kaldi" / "speechocean762"
    graph = (options.graph or system / "exp/tri1/graph_small").resolve() / "HCLG.fst"
    scores = bench_scores(system, options.utterances)
    print(f"{len(scores)} utterances, {sum(map(len, scores.values()))} frames; CPU time")
    compare_searches(graph, scores)
    if not options.search_only:
        with tempfile.TemporaryDirectory() as scratch:
            compare_processes(graph, scores, Path(scratch))


if __name__ == "__main__":
    main()
