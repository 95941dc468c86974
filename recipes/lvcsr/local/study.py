"""The measurements of run.sh. Each lands in exp/ as JSON, and `report` makes exp/RESULTS.md."""

import io
import json
import os
import resource
import struct
import subprocess
import sys
import time
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np

import kjuicer
from kjuicer import Decoder, DecodingGraph, read_fst

EXP = Path("exp").resolve()
DATA = Path("data").resolve()
MODEL = "exp/tri1/final.mdl"  # In the system's folder, which is the working directory.
MODEL_END_SHARES = (0.85, 0.7)  # Of the beam.
FRAME_SHIFT = 0.01
# The defaults of kjuicer decode, and the LM weights and penalties that it scores with.
SEARCH = kjuicer.SearchOptions(
    beam=13.0, lattice_beam=6.0, max_active=7000, acoustic_scale=0.083333, allow_partial=True
)
GRID = [(weight, penalty) for penalty in (0.0, 0.5, 1.0) for weight in range(7, 18)]


def write_text(path: Path, text: str) -> None:
    draft = path.with_suffix(".part")
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)


def save(name: str, value: object) -> None:
    write_text(EXP / f"{name}.json", json.dumps(value))


def load(name: str):
    return json.loads((EXP / f"{name}.json").read_text())


def build(threshold: str) -> None:
    lang, graph = DATA / f"lang_{threshold}", EXP / f"graph_{threshold}"
    subprocess.run(["kjuicer", "mkgraph", lang, "exp/tri1", graph], check=True)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    sizes = [read_fst(path).num_arcs for path in (lang / "G.fst", graph / "HCLG.fst")]
    save(f"build_{threshold}", [*sizes, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024])


def log_likelihoods() -> dict[str, np.ndarray]:
    """Those of each utterance of the test set, for a system with deltas."""
    cmvn, deltas = (
        file.read_text().split() if file.exists() else []
        for file in (Path("exp/tri1/cmvn_opts"), Path("exp/tri1/delta_opts"))
    )
    speakers = ["--utt2spk=ark:data/bench/utt2spk", "scp:data/bench/cmvn.scp"]
    archive = b""
    for program in (
        ["apply-cmvn", *cmvn, *speakers, "scp:data/bench/feats.scp"],
        ["add-deltas", *deltas, "ark:-"],
        ["gmm-compute-likes", MODEL, "ark:-"],
    ):
        archive = subprocess.check_output(["kjuicer", *program, "ark:-"], input=archive)
    # An entry is its key, a space, a header with the matrix's shape, and single-precision values.
    stream, header, scores = io.BytesIO(archive), struct.Struct("<6xixi"), {}
    while stream.tell() < len(archive):
        key = b"".join(iter(lambda: stream.read(1), b" ")).decode()
        rows, columns = header.unpack(stream.read(header.size))
        scores[key] = np.frombuffer(stream.read(4 * rows * columns), "<f4").reshape(rows, columns)
    return scores


class Bench:
    """The test set, scored once."""

    def __init__(self) -> None:
        lines = Path("data/bench/text").read_text(encoding="utf-8").splitlines()
        self.text = {key: words for key, *words in map(str.split, lines)}
        self.scores = log_likelihoods()
        self.seconds = sum(map(len, self.scores.values())) * FRAME_SHIFT

    def decode(self, graph: DecodingGraph, **options: float) -> tuple[float, float]:
        """The best WER on the usual grid, and the real-time factor of making the lattices."""
        decoder, started = Decoder(graph, SEARCH, **options), time.process_time()
        lattices = {key: decoder.decode(scores) for key, scores in self.scores.items()}
        factor, wers = (time.process_time() - started) / self.seconds, []
        for weight, penalty in GRID:
            counts = kjuicer.ErrorCounts()
            for key, lattice in lattices.items():
                best = lattice.best_path(1 / weight, word_penalty=penalty)
                counts.add(self.text[key], [graph.word(word) for word in best.words])
            wers.append(counts.wer)
        return min(wers), factor


def pruning(*thresholds: str) -> None:
    bench = Bench()
    for threshold in thresholds:
        graph = DecodingGraph.load(EXP / f"graph_{threshold}", MODEL)
        save(f"decode_{threshold}", bench.decode(graph))


def beams(*widths: str) -> None:
    bench, static = Bench(), DecodingGraph.load(EXP / "graph_0", MODEL)
    dynamic = DecodingGraph.load(EXP / "graph_dynamic", MODEL).with_lm(DATA / "local/compiled.lm")
    curves: dict[str, list] = {}
    for beam in map(float, widths):
        for name, graph, model_end_beam in [
            ("static", static, np.inf),
            *((f"static, model-end {share}", static, share * beam) for share in MODEL_END_SHARES),
            ("on the fly", dynamic, np.inf),
        ]:
            point = bench.decode(graph, beam=beam, model_end_beam=model_end_beam)
            curves.setdefault(name, []).append([beam, *point])
    save("beams", curves)


def plot(curves: dict[str, list]) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    by_beam, by_time = figure.subplots(1, 2, sharey=True)
    for (name, points), marker in zip(curves.items(), "osD^", strict=True):
        beam, wer, factor = zip(*points, strict=True)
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


def report(*thresholds: str) -> None:
    curves = load("beams")
    plot(curves)
    lines = [
        "# Large-vocabulary decoding",
        "",
        "Made by `run.sh`, as `exp/RESULTS.md`. Times are CPU time on one core. Real-time factors",
        "are for search and determinization, without scoring the frames. Each WER is the best on",
        "the usual grid of LM weights and penalties.",
        "",
        "## Graph size against LM pruning",
        "",
        "| Threshold | Arcs in G | Arcs in HCLG | `mkgraph` (s) | Peak (MB) | WER (%) | RTF |",
        "| --- | --- | --- | --- | --- | --- | --- |",
    ]
    for threshold in thresholds:
        grammar, arcs, seconds, peak = load(f"build_{threshold}")
        wer, factor = load(f"decode_{threshold}")
        lines.append(
            f"| {threshold} | {grammar:,} | {arcs:,} | {seconds:.0f} | {peak / 1e6:.0f} "
            f"| {wer:.2f} | {factor:.3f} |"
        )
    lines += [
        "",
        "## WER against the beam and the real-time factor",
        "",
        "The LM is not pruned. A model-end beam is a share of the beam. Cells are WER (RTF).",
        "",
        f"| Beam | {' | '.join(curves)} |",
        "| --- " * (len(curves) + 1) + "|",
    ]
    for points in zip(*curves.values(), strict=True):
        cells = " | ".join(f"{wer:.2f} ({factor:.4f})" for _, wer, factor in points)
        lines.append(f"| {points[0][0]:g} | {cells} |")
    text = "\n".join(
        [*lines, "", "![WER against the beam and the real-time factor](beams.png)", ""]
    )
    write_text(EXP / "RESULTS.md", text)
    print(text)


if __name__ == "__main__":
    action, system, *arguments = sys.argv[1:]
    os.chdir(system)  # Its scp files are relative to it.
    {work.__name__: work for work in (build, pruning, beams, report)}[action](*arguments)
