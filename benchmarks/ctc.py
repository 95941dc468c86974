"""CtcDecoder beside pyctcdecode, ctc-beam-decoder and flashlight: WER against CPU time.

All decode wav2vec2's stored posteriors with the large LM. Every second speaker is for development,
and the others are held out. Each peer is tuned on the development part of each set; kjuicer has
its defaults on both, and is also shown tuned in the same way. Then each decodes the whole sets at
several widths of beam.

The peers: pip install flashlight-text ctc-beam-decoder, and in another environment, whose Python
is --pyctcdecode, pip install pyctcdecode kenlm.
"""

import gzip
import json
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import kaldialign
import kaldiio
import numpy as np
from common import KJUICER, parser

SETS = {"speechocean762": "speechocean762", "librispeech": "LibriSpeech"}
# What is tuned, from the first value of each on, and the beams at which that is done.
PYCTCDECODE_GRID = {
    "alpha": (0.5, 0.1, 0.3, 0.8, 1.0, 1.3),
    "beta": (1.5, 0.0, 3.0),
    "token_min_logp": (-5.0, -3.0, -7.0),
}
FLASHLIGHT_GRID = {"lm_weight": (2.0, 0.5, 1.0, 2.5, 3.0, 3.5), "word_score": (0.0, -2.0, 2.0)}
KJUICER_GRID = {
    "lm_weight": (1.2, 0.1, 0.3, 0.5, 0.8, 1.0, 1.5),
    "word_bonus": (0.5, -1.0, 1.5, 3.0),
}
GRIDS = {
    "kjuicer, tuned": (KJUICER_GRID, {}),
    "ctc-beam-decoder": (PYCTCDECODE_GRID, {"beam_width": 100}),
    "flashlight": (FLASHLIGHT_GRID, {"beam_size": 100, "tokens": 10, "threshold": 15.0}),
}
PYCTCDECODE_BEAMS = [{"beam_width": width} for width in (2, 8, 25, 100)]
KJUICER_BEAMS = [
    {"max_active": 2, "beam": 4.0, "lattice_beam": 1.0},
    {"max_active": 5, "beam": 6.0, "lattice_beam": 2.0},
    {"max_active": 15, "beam": 7.0, "lattice_beam": 4.0},
    {},
    {"max_active": 200, "beam": 13.0},
]
BEAMS = {
    "kjuicer": KJUICER_BEAMS,
    "kjuicer, text only": KJUICER_BEAMS,
    "kjuicer, tuned": KJUICER_BEAMS,
    "pyctcdecode": PYCTCDECODE_BEAMS,
    "ctc-beam-decoder": [*PYCTCDECODE_BEAMS, {"beam_width": 400}],
    "flashlight": [
        {"beam_size": 5, "tokens": 5, "threshold": 10.0},
        {"beam_size": 25, "tokens": 10, "threshold": 15.0},
        {"beam_size": 100, "tokens": 10, "threshold": 15.0},
        {"beam_size": 500},
    ],
}
LEAST_SECONDS = 1.0  # A quick run is repeated for this long, and its least time counts.


@dataclass
class Speech:
    scores: dict[str, np.ndarray]
    texts: dict[str, list[str]]
    development: list[str]
    held_out: list[str]

    @classmethod
    def load(cls, shared: Path, name: str) -> "Speech":
        def table(file: str) -> dict[str, list[str]]:
            lines = (shared / "corpora" / name / "dev" / file).read_text().splitlines()
            return {key: fields for key, *fields in map(str.split, lines)}

        scores, speaker_of = dict(kaldiio.load_ark(f"{shared}/ctc/{name}.ark")), table("utt2spk")
        chosen = sorted({speaker_of[key][0] for key in scores})[::2]
        development = [key for key in scores if speaker_of[key][0] in chosen]
        return cls(scores, table("text"), development, sorted(scores.keys() - development))

    def wer(self, heard: dict[str, str], keys: list[str]) -> float:
        pairs = [(self.texts[key], heard[key].split()) for key in keys]
        errors = sum(kaldialign.edit_distance(*pair)["total"] for pair in pairs)
        return 100 * errors / sum(len(said) for said, _ in pairs)


class Process:
    """A decoder in its process. `loading` is its CPU time from the import to the first result."""

    def __init__(self, python: str, name: str, tokens: list[str], lm: Path, scores: Path) -> None:
        script = Path(__file__).with_name("ctc_decoders.py")
        command = [python, script, name, json.dumps(tokens), lm, scores]
        self._name, self._log = name, scores.with_name(f"{name}.log")
        with self._log.open("w") as log:
            pipe = subprocess.PIPE
            self._process = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, stderr=log, text=True
            )
        self.loading = self._answer()["seconds"]

    def _answer(self) -> dict:
        if not (line := self._process.stdout.readline()):
            sys.exit(f"{self._name} failed:\n{self._log.read_text()[-2000:]}")
        return json.loads(line)

    def decode(self, keys: list[str], options: dict) -> tuple[dict[str, str], float]:
        print(json.dumps({"utterances": keys, "options": options}), file=self._process.stdin)
        self._process.stdin.flush()
        answer = self._answer()
        return dict(zip(keys, answer["texts"], strict=True)), answer["seconds"]

    def close(self) -> None:
        self._process.communicate()


def tuned(process: Process, speech: Speech, grid: dict, beams: dict) -> dict:
    """Change one value at a time, for as long as that lowers the development WER."""
    known: dict[tuple, float] = {}

    def wer(values: dict) -> float:
        if (key := tuple(values.values())) not in known:
            heard, _ = process.decode(speech.development, values | beams)
            known[key] = speech.wer(heard, speech.development)
        return known[key]

    best, before = {name: values[0] for name, values in grid.items()}, None
    while best != before:
        before = best
        for name, values in grid.items():
            best = min([best, *(best | {name: value} for value in values)], key=wer)
    return best


def measured(process: Process, speech: Speech, options: dict) -> dict:
    keys, times = list(speech.scores), []
    while sum(times) < LEAST_SECONDS and len(times) < 5:
        heard, seconds = process.decode(keys, options)
        times.append(seconds)
    wers = {"wer": speech.wer(heard, keys), "held_out": speech.wer(heard, speech.held_out)}
    return {"options": options, "seconds": min(times), **wers}


def plot(curves: dict[str, dict[str, list[dict]]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((10, 7), layout="constrained")
    for column, (name, decoders) in zip(figure.subplots(2, 2).T, curves.items(), strict=True):
        for axes, part in zip(column, ("wer", "held_out"), strict=True):
            for decoder, points in decoders.items():
                times, wers = ([point[field] for point in points] for field in ("seconds", part))
                axes.semilogx(times, wers, "o-", label=decoder)
            (own,) = (point for point in decoders["kjuicer"] if not point["options"])
            axes.plot(own["seconds"], own[part], "k*", markersize=13, label="kjuicer's defaults")
            title = f"{SETS[name]}, {'whole' if part == 'wer' else 'held-out speakers'}"
            axes.set(title=title, xlabel="CPU seconds for the whole set", ylabel="WER, %")
            axes.grid(alpha=0.3)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=80)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--pyctcdecode", required=True, help="the Python that has it")
    arguments.add_argument("--plot", type=Path, help="the picture to write")
    options = arguments.parse_args()
    sets = {name: Speech.load(options.shared, name) for name in SETS}
    columns = json.loads((options.shared / "ctc/vocab.json").read_text())
    tokens = sorted(columns, key=columns.get)
    with tempfile.TemporaryDirectory() as folder:
        arpa, compiled, scores = (Path(folder, name) for name in ("lm.arpa", "lm.bin", "all.npz"))
        with gzip.open(options.shared / "lm/en-us.3g.arpa.gz") as source, arpa.open("wb") as copy:
            shutil.copyfileobj(source, copy)
        subprocess.run([KJUICER, "compile-lm", arpa, compiled], check=True, capture_output=True)
        np.savez(scores, **{k: v for speech in sets.values() for k, v in speech.scores.items()})
        quick = Process(sys.executable, "kjuicer", tokens, compiled, scores)
        print(f"kjuicer: {quick.loading:.2f} s from the compiled LM to the first result")
        quick.close()
        processes = {}
        for decoder in BEAMS:
            python = options.pyctcdecode if decoder == "pyctcdecode" else sys.executable
            processes[decoder] = process = Process(python, decoder, tokens, arpa, scores)
            print(f"{decoder}: {process.loading:.2f} s from the ARPA file to the first result")
        curves: dict[str, dict[str, list[dict]]] = {}
        for name, speech in sets.items():
            weights = {peer: tuned(processes[peer], speech, *GRIDS[peer]) for peer in GRIDS}
            weights["pyctcdecode"] = weights["ctc-beam-decoder"]  # It gives the same texts.
            heard, _ = processes["ctc-beam-decoder"].decode(list(speech.scores), {})
            print(f"\n{name}: WER {speech.wer(heard, list(heard)):.2f} with pyctcdecode's defaults")
            print(f"{name}: decoder, seconds, WER of the whole set and of held-out speakers")
            for decoder, process in processes.items():
                for beams in BEAMS[decoder]:
                    point = measured(process, speech, weights.get(decoder, {}) | beams)
                    curves.setdefault(name, {}).setdefault(decoder, []).append(point)
                    row = "{seconds:7.3f} {wer:6.2f} {held_out:6.2f}  {options}".format(**point)
                    print(f"{decoder:19}{row}", flush=True)
        for process in processes.values():
            process.close()
    if options.plot:
        plot(curves, options.plot)


if __name__ == "__main__":
    main()
