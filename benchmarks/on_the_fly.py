"""Composing the large LM during search, beside the static graph of the same LM.

GRAPHS is the folder that ``graph_build.py --keep GRAPHS`` leaves, for the same --system.
"""

import resource
import sys
import tempfile
from pathlib import Path

from common import MODELS, OPTIONS, bench_scores, cpu_time, measure, parser, system_folder

from kjuicer import Decoder, DecodingGraph
from kjuicer.data.corpus import Corpus
from kjuicer.evaluate.wer import ErrorCounts
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table_writer import table_writer
from kjuicer.steps.score import ScoreOptions

# A process with no torch in it. It reports its resident memory after the last utterance.
SEARCH = """
import sys, pathlib, kjuicer
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table import read_table
from kjuicer.search.options import GMM_STEP_DEFAULTS
model, scores, report, directory, *lm = sys.argv[1:]
graph = kjuicer.DecodingGraph.load(directory, model)
decoder = kjuicer.Decoder(graph.with_lm(*lm) if lm else graph, GMM_STEP_DEFAULTS)
for _, matrix in read_table(pathlib.Path(scores), MATRIX):
    decoder.decode(matrix)
pathlib.Path(report).write_text(open("/proc/self/statm").read().split()[1])
"""


def best_wer(graph: DecodingGraph, lattices: dict) -> float:
    text, wers = Corpus("data/bench").text, []
    for weight, penalty in ScoreOptions().grid:
        counts = ErrorCounts()
        for key, lattice in lattices.items():
            best = lattice.best_path(1 / weight, word_penalty=float(penalty))
            counts.add(text[key], [graph.word(word) for word in best.words])
        wers.append(counts.wer)
    return min(wers)


def compare_time(graphs: Path, model: Path, scores: dict) -> None:
    static_load, static = cpu_time(DecodingGraph.load, graphs / "graph_large", model)
    load, bare = cpu_time(DecodingGraph.load, graphs / "graph_dynamic", model)
    opening, decoder = cpu_time(lambda: Decoder(bare.with_lm(graphs / "large.lm"), OPTIONS))
    print(f"Loading: static {static_load:.2f} s; HCL {load:.2f} s, compiled LM {opening:.2f} s")
    adding, _ = cpu_time(lambda: Decoder(decoder.graph.with_words({"KJUICER": "K EY JH UW S ER"})))
    print(f"Adding a word: {adding:.2f} s")
    kinds = {"static": static, "on the fly": decoder.graph}
    keys = list(scores)
    # In turns, a change of load touches both alike. In one go, each has the caches to itself.
    for way, turn in (("in turns", max(1, len(keys) // 10)), ("one after the other", len(keys))):
        decoders = {name: Decoder(graph, OPTIONS) for name, graph in kinds.items()}
        seconds, lattices = dict.fromkeys(kinds, 0.0), {name: {} for name in kinds}
        for first in range(0, len(keys), turn):
            for name, decoder in decoders.items():
                for key in keys[first : first + turn]:
                    taken, lattices[name][key] = cpu_time(decoder.decode, scores[key])
                    seconds[name] += taken
        for name, graph in kinds.items():
            wer, ratio = best_wer(graph, lattices[name]), seconds[name] / seconds["static"]
            print(f"{name}, {way}: {seconds[name]:.2f} s, {ratio:.2f} of static, WER {wer:.2f}")


def compare_memory(graphs: Path, model: Path, scores: dict, scratch: Path) -> None:
    with table_writer(scratch / "scores", MATRIX) as write:
        for key in sorted(scores, key=lambda key: -len(scores[key]))[:10]:
            write(key, scores[key])
    sizes = []
    for sources in ([graphs / "graph_large"], [graphs / "graph_dynamic", graphs / "large.lm"]):
        files = [model, scratch / "scores", scratch / "pages", *sources]
        peak = measure([sys.executable, "-c", SEARCH, *files]).megabytes
        sizes.append((int((scratch / "pages").read_text()) * resource.getpagesize() / 1e6, peak))
    for name, static, dynamic in zip(("while searching", "at the peak"), *sizes, strict=True):
        share = dynamic / static
        print(f"Memory {name}: static {static:.0f} MB, on the fly {dynamic:.0f} MB, {share:.3f}")


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("graphs", type=Path)
    arguments.add_argument("--memory-only", action="store_true")
    arguments.add_argument("--system", choices=MODELS, default="speechocean762")
    options = arguments.parse_args()
    graphs, model = options.graphs.resolve(), MODELS[options.system] / "final.mdl"
    with system_folder(options.shared.resolve(), options.system, options.utterances) as system:
        scores = bench_scores(system, options.utterances, model.parent)
        with tempfile.TemporaryDirectory() as scratch:
            compare_memory(graphs, model, scores, Path(scratch))
        if not options.memory_only:
            compare_time(graphs, model, scores)


if __name__ == "__main__":
    main()
