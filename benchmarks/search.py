"""GMM decoding beside real Kaldi's programs, and the search alone at each level of vectors."""

import subprocess
import tempfile
from collections import Counter
from pathlib import Path

from common import (
    FLAGS,
    MODELS,
    OPTIONS,
    bench_scores,
    beside_kaldi,
    cpu_time,
    kaldi_program,
    parser,
    system_folder,
)

from kjuicer import Decoder, DecodingGraph, _core
from kjuicer.data.corpus import Corpus
from kjuicer.features.pipeline import FeaturePipeline
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table_writer import table_writer


def write_inputs(model: Path, scores: dict, scratch: Path) -> None:
    corpus, pipeline = Corpus("data/bench"), FeaturePipeline.load(model.parent)
    with (
        table_writer(scratch / "scores", MATRIX) as write_scores,
        table_writer(scratch / "features", MATRIX) as write_features,
    ):
        for key, matrix in scores.items():
            write_scores(key, matrix)
            write_features(key, pipeline(corpus.features(key), corpus.cmvn(corpus.speaker_of[key])))


def best_words(lattices: Path) -> set[bytes]:
    scale = f"--acoustic-scale={OPTIONS.acoustic_scale}"
    command = [kaldi_program("lattice-best-path"), scale, f"ark:{lattices}", "ark,t:-"]
    return set(subprocess.run(command, capture_output=True, check=True).stdout.splitlines())


def compare_programs(graph: Path, model: Path, scratch: Path, rounds: int) -> None:
    for name, table in (("latgen-faster-mapped", "scores"), ("gmm-latgen-faster", "features")):
        files = [model, graph, f"ark:{scratch / table}", f"ark:{scratch}/{{side}}.lat"]
        beside_kaldi(name, [*FLAGS, *files], rounds)
        kaldi, ours = best_words(scratch / "kaldi.lat"), best_words(scratch / "ours.lat")
        print(f"  The same words for {len(kaldi & ours)} of {len(kaldi)} utterances")
    beside_kaldi("lattice-best-path", [f"ark:{scratch}/kaldi.lat", "ark:/dev/null"], rounds)


def compare_levels(graph: Path, model: Path, scores: dict) -> None:
    decoder = Decoder(DecodingGraph.load(graph, model), OPTIONS)
    levels = [level for level in _core.Simd if level.value <= _core.best_simd().value]
    ours = Counter[str]()
    for matrix in scores.values():  # In turns, so that a change of load touches all alike.
        ours["best path"] += cpu_time(decoder.best_path, matrix)[0]
        for level in levels:
            _core.use_simd(level)
            ours[f"determinized lattices, {level.name}"] += cpu_time(decoder.decode, matrix)[0]
    for name, seconds in ours.items():
        print(f"The search alone, {name}: {seconds:.2f} s")


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--graph", type=Path, help="a graph directory; by default the small one")
    arguments.add_argument("--search-only", action="store_true", help="skip the whole processes")
    arguments.add_argument("--rounds", type=int, default=3, help="of each whole process")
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
        compare_levels(graph, model, scores)
        if not options.search_only:
            with tempfile.TemporaryDirectory() as scratch:
                write_inputs(model, scores, Path(scratch))
                compare_programs(graph, model, Path(scratch), options.rounds)


if __name__ == "__main__":
    main()
