"""Aligning written text: word boundaries on TIMIT, and a long recording with a rough transcript.

TIMIT's speakers of the dialect regions 1 and 3 are for tuning, and the others are held out.
LANG is the lang directory of the English GMM and chain model.
"""

import re
from pathlib import Path

import numpy as np
from commands import WAV2VEC2, fit_curve
from common import cpu_time, parser

import kjuicer
from kjuicer.asr.aligning import ctc, hmm
from kjuicer.data.audio import AudioReader
from kjuicer.io.text import read_keyed

RATE = 16000
CURVES = {"gmm": hmm.CURVE, "chain": hmm.CHAIN_CURVE, "wav2vec2": ctc.CURVE}


def sentences(shared: Path, part: str) -> list[Path]:
    files = sorted(shared.glob("corpora/timit/*/*.flac"))
    return [file for file in files if (file.parent.name[:3] in ("dr1", "dr3")) == (part == "dev")]


def boundaries(aligner: kjuicer.Aligner, shared: Path) -> None:
    for part in ("dev", "test"):
        errors = []
        for file in sentences(shared, part):
            labels = np.loadtxt(file.with_suffix(".wrd"), str)
            words = aligner.align(file, " ".join(labels[:, 2]), centered=True).words
            errors += [*([(w.start, w.end) for w in words] - labels[:, :2].astype(int) / RATE)]
        late, mean = 1000 * np.median(errors, axis=0), 1000 * np.abs(errors).mean()
        print(
            f"  {part}: {mean:.1f} ms over {len(errors)} words; late by {late.round()}", flush=True
        )


def fit(aligner: kjuicer.Aligner, shared: Path, curve: object) -> None:
    """Each tuning sentence is aligned with one of its words changed to that of another."""
    random, files = np.random.default_rng(0), sentences(shared, "dev")
    texts = [list(np.loadtxt(file.with_suffix(".wrd"), str)[:, 2]) for file in files]
    right, wrong, pool = [], [], sorted({word for text in texts for word in text})
    for file, text in zip(files, texts, strict=True):
        place = random.integers(len(text))
        text[place] = random.choice([word for word in pool if word != text[place]])
        try:
            sure = [word.confidence + 5e-5 for word in aligner.align(file, text).words]
        except kjuicer.KjuicerError:
            continue
        wrong.append(sure[place])
        right += [own for n, own in enumerate(sure) if abs(n - place) > 1]
    print(
        f"  doubted: {np.mean(np.less(right, 0.5)):.1%} of {len(right)} right words, "
        f"{np.mean(np.less(wrong, 0.5)):.1%} of {len(wrong)} wrong"
    )
    fit_curve(curve, right, wrong)


def rough(aligner: kjuicer.Aligner, shared: Path, minutes: float) -> None:
    """Runs of 1 to 20 words are removed, and runs from the other speech are added."""
    corpus, random = shared / "corpora/librispeech", np.random.default_rng(0)
    files, texts = (read_keyed(corpus / "dev" / name) for name in ("wav.scp", "text"))
    names = iter(sorted(files))

    def take(seconds: float) -> tuple[np.ndarray, list[str]]:
        parts, words = [], []
        while sum(map(len, parts)) < seconds * RATE:
            name = next(names)
            parts.append(AudioReader().read(corpus / files[name].text).samples)
            words += texts[name].text.split()
        return np.concatenate(parts), words

    (samples, words), (intro, _) = take(60 * minutes), take(60)
    others = [word for name in names for word in texts[name].text.split()]
    written: list[tuple[str, int | None]] = []
    number = 0
    while number < len(words):
        draw, size = random.random(), int(random.integers(1, 21))
        if draw < 0.0105:
            number += size
        elif draw < 0.021:
            first = random.integers(len(others) - size)
            written += [(word, None) for word in others[first : first + size]]
        else:
            written.append((words[number], number))
            number += 1
    text = " ".join(word for word, _ in written)
    clean_time, clean = cpu_time(aligner.align, samples, words)
    time, loose = cpu_time(lambda: aligner.align(np.append(intro, samples), text, loose=True))
    found = {first: word for (first, _), word in zip(loose.positions, loose.words, strict=True)}
    near, reported, lead = [], [], len(intro) / RATE
    for match, (_, number) in zip(re.finditer(r"\S+", text), written, strict=True):
        word = found.get(match.start())
        if number is None:
            reported.append(word is None)
        else:
            own = clean.words[number]
            gaps = (word.start - own.start, word.end - own.end) if word else (np.inf,)
            near.append(np.abs(np.subtract(gaps, lead)).max() <= 0.1 + 1e-6)
    print(
        f"  {np.mean(near):.1%} of {len(near)} spoken words within 0.1 s ({len(words)} in all); "
        f"{np.mean(reported):.1%} of {len(reported)} added words reported; "
        f"{time:.1f} s, {time / clean_time:.2f} times the clean alignment's"
    )


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("lang", type=Path)
    arguments.add_argument("--models", default="gmm,chain,wav2vec2")
    arguments.add_argument("--rows", default="boundaries,rough", help="or fit, for the curves")
    arguments.add_argument("--minutes", type=float, default=20)
    options = arguments.parse_args()
    models = options.shared / "kaldi/librispeech/exp"
    places = {
        "gmm": (models / "tri2", options.lang),
        "chain": (models / "chain", options.lang),
        "wav2vec2": (WAV2VEC2,),
    }
    for name in options.models.split(","):
        print(name, flush=True)
        aligner, rows = kjuicer.Aligner(*places[name]), options.rows.split(",")
        if "fit" in rows:
            fit(aligner, options.shared, CURVES[name])
        if "boundaries" in rows:
            boundaries(aligner, options.shared)
        if "rough" in rows:
            rough(aligner, options.shared, options.minutes)


if __name__ == "__main__":
    main()
