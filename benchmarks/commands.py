"""Spoken coffee orders in kitchen noise, and unrelated sentences, under one JSGF grammar.

BENCHMARK is a clone of Picovoice/speech-to-intent-benchmark. The unrelated sentences are those of
shared/ctc: speakers with an even number are for tuning. With --part dev it also fits the curve that
turns a misfit into a confidence; see kjuicer/asr/commands.py.
"""

import math
import re
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from coffee_orders import RATE, Orders
from common import cpu_time, parser

import kjuicer
from kjuicer.asr import commands
from kjuicer.asr.transcriber import only
from kjuicer.data.audio import Audio, AudioReader
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table import read_table
from kjuicer.io.text import read_keyed

WAV2VEC2 = "facebook/wav2vec2-base-960h"
Hear = Callable[[str, Callable[[], np.ndarray]], tuple[dict, float]]  # Gives slots and confidence.


def unrelated(shared: Path, part: str) -> dict[str, tuple[Path, np.ndarray]]:
    """The file of each, and wav2vec2's scores of it."""
    found = {}
    for corpus in ("speechocean762", "librispeech"):
        files = read_keyed(shared / "corpora" / corpus / "dev/wav.scp")
        for name, scores in read_table(f"ark:{shared}/ctc/{corpus}.ark", MATRIX):
            if (int(re.split(r"\D", name)[0]) % 2 == 0) == (part == "dev"):
                found[name] = shared / "corpora" / corpus / files[name].text, scores
    return found


def by_wav2vec2(language: kjuicer.Language, known: dict, cache: Path) -> Hear:
    transcriber = kjuicer.Recognizer(WAV2VEC2, language=language).transcriber()

    def hear(name: str, samples: Callable[[], np.ndarray]) -> tuple[dict, float]:
        file = cache / f"{name}.npy"
        if name not in known and not file.exists():
            chunks = transcriber.system.audio_scores(Audio(samples(), RATE), name)
            np.save(file, np.concatenate(list(chunks)))
        scores = known[name][1] if name in known else np.load(file)
        result = only(transcriber.scored([(name, [scores])], transcriber.system.frame_shift))
        return result.slots, result.confidence

    return hear


def by_kaldi_model(language: kjuicer.Language, model: Path, graph: Path) -> Hear:
    recognizer = kjuicer.Recognizer(model, graph, language=language)

    def hear(name: str, samples: Callable[[], np.ndarray]) -> tuple[dict, float]:
        result = recognizer.transcribe(samples())
        return result.slots, result.confidence

    return hear


def by_pocketsphinx(language: kjuicer.Language, jsgf: Path) -> Hear:
    """It rejects only where its search ends in no sentence. Our grammar reads its words."""
    import pocketsphinx

    grammar = kjuicer.Recognizer(WAV2VEC2, language=language).transcriber().language.grammar
    forms = {form.lower(): form for form in grammar.spellings}
    decoder = pocketsphinx.Decoder(lm=None, loglevel="FATAL")
    if decoder.lookup_word("americano") is None:
        decoder.add_word("americano", "AH M EH R IH K AA N OW")
    decoder.add_jsgf_string("coffee", jsgf.read_text().replace("UTF-8 en", "").replace(" I", " i"))
    decoder.activate_search("coffee")

    def hear(name: str, samples: Callable[[], np.ndarray]) -> tuple[dict, float]:
        decoder.start_utt()
        decoder.process_raw((samples() * 32767).astype(np.int16).tobytes(), full_utt=True)
        decoder.end_utt()
        words = decoder.hyp().hypstr.split() if decoder.hyp() else []
        meaning = grammar.network.meaning([forms[word] for word in words], {})
        return (meaning.slots, 1.0) if meaning and meaning.rule else ({}, 0.0)

    return hear


def fit_curve(curve: commands.Curve, of_orders: list[float], of_others: list[float]) -> None:
    """By maximum likelihood, with Platt's soft targets, and both classes weighing the same."""
    from scipy.optimize import minimize

    def misfits(confidences: list[float]) -> np.ndarray:
        sure = np.clip([c for c in confidences if c > 0], 1e-300, 1 - 1e-12)
        return curve.middle + np.log(1 / sure - 1) / curve.slope

    classes = misfits(of_orders), misfits(of_others)
    targets = (len(classes[0]) + 1) / (len(classes[0]) + 2), 1 / (len(classes[1]) + 2)

    def loss(values: np.ndarray) -> float:
        logits = [values[1] * (values[0] - own) for own in classes]
        return sum(
            np.mean(np.logaddexp(0, z) - t * z) for z, t in zip(logits, targets, strict=True)
        )

    print("  fitted: Curve({:.2f}, {:.2f})".format(*minimize(loss, list(curve)).x))


def calibration_error(of_orders: list[float], of_others: list[float]) -> float:
    """The mean gap between confidence and truth in five bins. Both classes weigh the same."""
    sure, truth = (
        np.array(of_orders + of_others),
        np.repeat([1, 0], [len(of_orders), len(of_others)]),
    )
    weights = np.where(truth, 0.5 / len(of_orders), 0.5 / len(of_others))
    return float(
        np.abs(np.bincount(np.minimum(sure * 5, 4).astype(int), weights * (sure - truth))).sum()
    )


def time_compiling(recognizer: kjuicer.Recognizer, jsgf: Path, lexicon: Path) -> None:
    recognizer.stream(language=kjuicer.Language(grammar=["yes"]))  # What any grammar needs first.
    seconds, _ = cpu_time(lambda: recognizer.stream(language=kjuicer.Language(grammar=jsgf)))
    words = sorted(filter(str.isalpha, (line.split()[0] for line in lexicon.open())))
    names = [" ".join(pair) for pair in np.random.default_rng(0).choice(words, (10_000, 2))]

    def fill() -> kjuicer.Language:
        language = kjuicer.Language(grammar="public <a> = call <name>;", slots={"name": names})
        recognizer.stream(language=language)
        return language

    filling, language = cpu_time(fill)
    again, _ = cpu_time(lambda: recognizer.stream(language=language))
    print(
        f"  compiled in {seconds:.3f} s; 10,000 names in {filling:.2f} s, then {again:.4f} s a call"
    )


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("benchmark", type=Path)
    arguments.add_argument("graph", type=Path, help="a graph of the English chain model")
    arguments.add_argument("--part", choices=["dev", "test"], default="test")
    arguments.add_argument("--engines", default="wav2vec2,chain,pocketsphinx")
    arguments.add_argument("--orders", default="clean:1000,24:1000,12:1000,6:1000", help="dB:count")
    arguments.add_argument("--scores", type=Path, help="a folder that keeps wav2vec2's scores")
    arguments.add_argument("--model", type=Path, help="another model than the English chain model")
    arguments.add_argument("--plot", type=Path)
    arguments.add_argument("--compiling", action="store_true", help="time that alone")
    options = arguments.parse_args()
    jsgf, orders = options.shared / "grammars/coffee.jsgf", Orders(options.benchmark)
    model = options.model or options.shared / "kaldi/librispeech/exp/chain"
    if options.compiling:
        lexicon = options.shared / "corpora/speechocean762/dict/lexicon.txt"
        for name, places in (("wav2vec2", [WAV2VEC2]), ("chain", [model, options.graph])):
            print(name)
            time_compiling(kjuicer.Recognizer(*places), jsgf, lexicon)
        return
    language, others = (
        kjuicer.Language(grammar=jsgf, min_confidence=0),
        unrelated(options.shared, options.part),
    )
    scratch = tempfile.TemporaryDirectory()
    makers = {
        "wav2vec2": lambda: by_wav2vec2(language, others, options.scores or Path(scratch.name)),
        "chain": lambda: by_kaldi_model(language, model, options.graph),
        "pocketsphinx": lambda: by_pocketsphinx(language, jsgf),
    }
    curves = {}
    for engine in options.engines.split(","):
        hear = makers[engine]()
        false = [
            hear(n, lambda f=file: AudioReader().read(f).samples)[1]
            for n, (file, _) in others.items()
        ]
        print(
            f"{engine}: accepts {sum(c >= 0.5 for c in false)} of {len(false)} unrelated sentences"
        )
        of_orders = []
        for level, count in (item.split(":") for item in options.orders.split(",")):
            decibels, right = None if level == "clean" else int(level), []
            for name in (names := orders.names(options.part, int(count))):
                slots, sure = hear(
                    f"{name}.{decibels}", lambda n=name, d=decibels: orders.samples(n, d)
                )
                of_orders.append(sure)
                right += [sure] if orders.is_right(name, slots) else []
            accepted = sum(sure >= 0.5 for sure in right)
            print(
                f"  {level}: {accepted} of {len(names)} right, or {len(right)} with no rejection",
                flush=True,
            )
            bars = sorted({*right, *false, math.inf} - {0.0})
            shares = [
                [100 * sum(c >= bar for c in own) / n for bar in bars]
                for own, n in ((false, len(false)), (right, len(names)))
            ]
            curves[engine, level] = shares
        print(f"  calibration error {100 * calibration_error(of_orders, false):.1f}%")
        if options.part == "dev" and engine != "pocketsphinx":
            fit_curve(
                commands.TOKEN_CURVE if engine == "wav2vec2" else commands.PHONE_CURVE,
                of_orders,
                false,
            )
    if options.plot:
        plot(curves, options.plot)


def plot(curves: dict, target: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    colours = {engine: f"C{n}" for n, engine in enumerate(dict.fromkeys(e for e, _ in curves))}
    for (engine, level), (false, right) in curves.items():
        if level in ("24", "6"):
            style = {"color": colours[engine], "label": f"{engine}, {level} dB"}
            if len(false) <= 2:  # It has one setting.
                axes.plot(false[0], right[0], "o" if level == "24" else "x", **style)
            else:
                axes.plot(false, right, "-" if level == "24" else "--", **style)
    axes.set(
        xlabel="Unrelated sentences accepted, %",
        ylabel="Orders accepted and right, %",
        ylim=(0, 101),
    )
    axes.legend(loc="lower right")
    figure.savefig(target, dpi=90)


if __name__ == "__main__":
    main()
