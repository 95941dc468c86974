"""The measurements of run.sh. Each lands in exp/ as JSON, and `report` makes exp/RESULTS.md.

Usage: study.py ACTION SYSTEM MODEL DATA [ARGUMENT...], where MODEL and DATA are folders in SYSTEM.
"""

import json
import os
import resource
import struct
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
from compare_systems import change
from preparation import read_table, write_file

import kjuicer
from kjuicer import Decoder, DecodingGraph, KjuicerError, read_fst

EXP = Path("exp").resolve()
DATA = Path("data").resolve()
MODEL_END_SHARE = 0.7  # Of the beam.
FRAME_SHIFT = 0.01
# The defaults of kjuicer decode, and the LM weights and penalties that it scores with.
SEARCH = kjuicer.SearchOptions(
    beam=13.0, lattice_beam=6.0, max_active=7000, acoustic_scale=0.083333, allow_partial=True
)
GRID = [(weight, penalty) for penalty in (0.0, 0.5, 1.0) for weight in range(7, 18)]
# An archive's entry is its key, a space, this header with the shape, and single-precision values.
MATRIX_HEADER = struct.Struct("<6xixi")


def save(name: str, value: object) -> None:
    write_file(EXP / f"{name}.json", json.dumps(value))


def load(name: str):
    return json.loads((EXP / f"{name}.json").read_text())


def build(model: Path, _data: Path, threshold: str) -> None:
    lang, graph = DATA / f"lang_{threshold}", EXP / f"graph_{threshold}"
    subprocess.run(["kjuicer", "mkgraph", lang, model, graph], check=True)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    sizes = [read_fst(path).num_arcs for path in (lang / "G.fst", graph / "HCLG.fst")]
    save(f"build_{threshold}", [*sizes, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024])


def log_likelihoods(model: Path, data: Path) -> Iterator[tuple[str, np.ndarray]]:
    """Those of each utterance in turn, for a system with deltas or LDA."""

    def flags(name: str) -> list[str]:
        return (model / name).read_text().split() if (model / name).exists() else []

    speakers = [f"--utt2spk=ark:{data}/utt2spk", f"scp:{data}/cmvn.scp"]
    programs = [["apply-cmvn", *flags("cmvn_opts"), *speakers, f"scp:{data}/feats.scp"]]
    if (model / "final.mat").exists():
        programs.append(["splice-feats", *flags("splice_opts"), "ark:-"])
        programs.append(["transform-feats", f"{model}/final.mat", "ark:-"])
    else:
        programs.append(["add-deltas", *flags("delta_opts"), "ark:-"])
    programs.append(["gmm-compute-likes", f"{model}/final.mdl", "ark:-"])
    pipe, processes = None, []
    for program in programs:
        command = ["kjuicer", *program, "ark:-"]
        processes.append(subprocess.Popen(command, stdin=pipe, stdout=subprocess.PIPE))
        pipe = processes[-1].stdout
    while pipe.peek(1):
        key = b"".join(iter(lambda: pipe.read(1) or b" ", b" ")).decode()
        rows, columns = MATRIX_HEADER.unpack(pipe.read(MATRIX_HEADER.size))
        yield key, np.frombuffer(pipe.read(4 * rows * columns), "<f4").reshape(rows, columns)
    if any(process.wait() for process in processes):
        raise KjuicerError(f"{data} could not be scored; see the message above")


def open_graph(model: Path, name: str) -> DecodingGraph:
    return DecodingGraph.load(EXP / f"graph_{name}", model / "final.mdl")


def text_of(lattice: kjuicer.Lattice, graph: DecodingGraph, weight: int, penalty: float) -> str:
    return " ".join(map(graph.word, lattice.best_path(1 / weight, word_penalty=penalty).words))


def tune(model: Path, data: Path) -> None:
    graph, references = open_graph(model, "0"), read_table(data / "text")
    decoder = Decoder(graph, SEARCH)
    lattices = {key: decoder.decode(scores) for key, scores in log_likelihoods(model, data)}

    def errors(weights: tuple[int, float]) -> int:
        found = {key: text_of(lattice, graph, *weights) for key, lattice in lattices.items()}
        return kjuicer.wer(references, found).errors

    save("weights", min(GRID, key=errors))


def measure(model: Path, data: Path, searches: list[tuple[DecodingGraph, dict]]) -> list[dict]:
    """Each search's errors by speaker, WER and real-time factor.

    The searches take turns on each utterance, so that a change of load slows them all alike.
    """
    references, speakers = read_table(data / "text"), read_table(data / "utt2spk")
    decoders = [Decoder(graph, SEARCH, **options) for graph, options in searches]
    errors = np.zeros((len(searches), len(set(speakers.values()))))
    order, weights = sorted(set(speakers.values())), load("weights")
    times, seconds, words = np.zeros(len(searches)), 0.0, np.zeros(len(order))
    for key, scores in log_likelihoods(model, data):
        speaker = order.index(speakers[key])
        seconds += len(scores) * FRAME_SHIFT
        words[speaker] += len(references[key].split())
        for n, (graph, _) in enumerate(searches):
            started = time.process_time()
            lattice = decoders[n].decode(scores)
            times[n] += time.process_time() - started
            found = text_of(lattice, graph, *weights)
            errors[n, speaker] += kjuicer.wer(references[key], found).errors
    save("words", words.tolist())
    return [
        {"errors": row.tolist(), "wer": 100 * row.sum() / words.sum(), "rtf": spent / seconds}
        for row, spent in zip(errors, times, strict=True)
    ]


def pruning(model: Path, data: Path, *thresholds: str) -> None:
    results = measure(model, data, [(open_graph(model, name), {}) for name in thresholds])
    save("pruning", dict(zip(thresholds, results, strict=True)))


def beams(model: Path, data: Path, *widths: str) -> None:
    static = open_graph(model, "0")
    dynamic = open_graph(model, "dynamic").with_lm(DATA / "local/compiled.lm")
    kinds = {
        "static": (static, np.inf),
        f"static, model-end beam {MODEL_END_SHARE} of the beam": (static, MODEL_END_SHARE),
        "on the fly": (dynamic, np.inf),
    }
    points = [(name, float(width)) for width in widths for name in kinds]
    searches = [
        (kinds[name][0], {"beam": beam, "model_end_beam": kinds[name][1] * beam})
        for name, beam in points
    ]
    curves = defaultdict(list)
    for (name, beam), result in zip(points, measure(model, data, searches), strict=True):
        curves[name].append(result | {"beam": beam})
    save("beams", curves)


def plot(curves: dict[str, list]) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    by_beam, by_time = figure.subplots(1, 2, sharey=True)
    for (name, points), marker in zip(curves.items(), "os^", strict=True):
        beam, wer, factor = ([point[key] for point in points] for key in ("beam", "wer", "rtf"))
        by_beam.plot(beam, wer, marker=marker, label=name)
        by_time.plot(factor, wer, marker=marker)
    by_beam.set(xlabel="beam", ylabel="WER (%)")
    by_time.set(xlabel="real-time factor of search and determinization", xscale="log")
    by_time.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    by_time.xaxis.set_major_formatter("{x:g}")
    by_time.xaxis.set_minor_formatter("")
    by_beam.legend()
    for axes in (by_beam, by_time):
        axes.grid(alpha=0.3, which="both")
    figure.savefig(EXP / "beams.png", dpi=90)


def report(_model: Path, _data: Path, *thresholds: str) -> None:
    curves, pruned, words = load("beams"), load("pruning"), np.array(load("words"))
    plot(curves)

    def row(name: str, beam: float, result: dict, graph: str = " | | ") -> str:
        difference = "baseline"
        if result is not pruned["0"]:
            before, after = (np.array(each["errors"]) for each in (pruned["0"], result))
            middle, reach = change(words, before, after)
            difference = f"{middle:+.2f} ({middle - reach:+.2f} to {middle + reach:+.2f})"
        figures = f"{result['wer']:.2f} | {difference} | {result['rtf']:.4f}"
        return f"| {name} | {beam:g} | {figures} | {graph} |"

    lines = [
        "| Search | Beam | WER (%) | Change, with its 95% interval | RTF "
        "| Arcs in G; in HCLG | `mkgraph` (s) | Its peak (MB) |",
        "| --- " * 8 + "|",
    ]
    for threshold in reversed(thresholds):
        grammar, arcs, seconds, peak = load(f"build_{threshold}")
        name = "static" if threshold == "0" else f"static, LM pruned at {threshold}"
        graph = f"{grammar:,}; {arcs:,} | {seconds:.0f} | {peak / 1e6:.0f}"
        lines.append(row(name, SEARCH.beam, pruned[threshold], graph))
    for name, points in curves.items():
        others = [point for point in points if (name, point["beam"]) != ("static", SEARCH.beam)]
        lines += [row(name, point["beam"], point) for point in others]
    text = "\n".join([*lines, "", "![WER against the beam and the RTF](beams.png)", ""])
    write_file(EXP / "RESULTS.md", text)
    print(text)


if __name__ == "__main__":
    action, system, model_dir, data_dir, *arguments = sys.argv[1:]
    actions = {work.__name__: work for work in (build, tune, pruning, beams, report)}
    try:
        os.chdir(system)  # Its scp files may be relative to it.
        actions[action](Path(model_dir), Path(data_dir), *arguments)
    except (KjuicerError, OSError) as error:
        sys.exit(f"ERROR (study.py) {error}")
