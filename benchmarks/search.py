"""The static search beside Kaldi's FasterDecoder, and Kaldi's programs if they are on PATH."""

import tempfile
from collections import Counter
from pathlib import Path

from common import (
    FLAGS,
    KJUICER,
    MODELS,
    OPTIONS,
    FasterDecoder,
    bench_scores,
    cpu_time,
    kaldi_program,
    measure,
    parser,
    system_folder,
)

from kjuicer import Decoder, DecodingGraph, _core
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table_writer import table_writer


def compare_searches(graph: Path, model: Path, scores: dict) -> None:
    decoder = Decoder(DecodingGraph.load(graph, model), OPTIONS)
    faster = FasterDecoder(graph, TransitionModel.load(model).pdf)
    levels = [level for level in _core.Simd if level.value <= _core.best_simd().value]
    peer, ours = 0.0, Counter[str]()
    for matrix in scores.values():  # In turns, so that a change of load touches all alike.
        peer += faster.seconds(matrix)
        ours["best path"] += cpu_time(decoder.best_path, matrix)[0]
        for level in levels:
            _core.use_simd(level)
            ours[f"determinized lattices, {level.name}"] += cpu_time(decoder.decode, matrix)[0]
    print(f"FasterDecoder, best path: {peer:.2f} s")
    for name, seconds in ours.items():
        print(f"kjuicer, {name}: {seconds:.2f} s, {peer / seconds:.1f} times as fast")


def compare_processes(graph: Path, model: Path, scores: dict, scratch: Path) -> None:
    for name, entries in (("all", scores), ("one", {"one": next(iter(scores.values()))[:1]})):
        with table_writer(scratch / name, MATRIX) as write:
            for key, matrix in entries.items():
                write(key, matrix)

    def latgen(program: list[str], archive: str) -> list:
        return [*program, *FLAGS, model, graph, f"ark:{scratch / archive}", f"ark:{scratch}/lat"]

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

    step = [KJUICER, "decode", "--nj=1", "--skip-scoring", f"--model={model}"]
    usage = measure([*step, graph.parent, "data/bench", scratch / "decode"])
    seconds = sum(map(len, bench_scores(Path.cwd(), 100, model.parent).values())) / 100
    print(f"decode, scoring included: {usage.cpu:.2f} s, {usage.cpu / seconds:.3f} of real time")


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--graph", type=Path, help="a graph directory; by default the small one")
    arguments.add_argument("--search-only", action="store_true", help="skip the whole processes")
    arguments.add_argument("--system", choices=MODELS, default="speechocean762")
    options = arguments.parse_args()
    if options.system == "librispeech" and not options.graph:
        arguments.error("librispeech needs --graph; build one with graph_build.py")
    shared, model_dir = options.shared.resolve(), MODELS[options.system]
    small = shared / "kaldi/speechocean762/exp/tri1/graph_small"
    graph, model = (options.graph or small).resolve() / "HCLG.fst", model_dir / "final.mdl"
    with system_folder(shared, options.system, options.utterances) as system:
        scores = bench_scores(system, options.utterances, model_dir)
        print(f"{len(scores)} utterances, {sum(map(len, scores.values()))} frames; CPU time")
        compare_searches(graph, model, scores)
        if not options.search_only:
            with tempfile.TemporaryDirectory() as scratch:
                compare_processes(graph, model, scores, Path(scratch))


if __name__ == "__main__":
    main()
