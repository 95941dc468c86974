"""Names and rare words: what a list of them finds, and what it costs all other words.

A word is rare if the large LM lacks it or gives it under one chance in a million with no history.
The list has the rare words that are said, and is filled up with rare words that never are. Those
that the model lacks are pronounced from their spelling. Only the boosts tell the list apart.
"""

import math
import random
import re
from pathlib import Path

import kaldialign
import numpy as np
from common import parser

import kjuicer
from kjuicer.asr.transcriber import only
from kjuicer.data.audio import AudioReader
from kjuicer.lm.files import load_lm

MODELS = {"wav2vec2": "facebook/wav2vec2-base-960h"}
RARE_COST = math.log(1e6)


def sentences(shared: Path, part: str) -> dict[Path, list[str]]:
    """TIMIT's, without the two that all speakers say. Every other speaker is for tuning."""
    labels = sorted((shared / "corpora/timit").rglob("*.lab"))
    speakers = sorted({label.parent for label in labels})[part != "dev" :: 2]
    return {
        next(
            p for p in label.parent.glob(f"{label.stem}.*") if p.suffix in (".wav", ".flac")
        ): re.findall("[A-Z][A-Z']*", label.read_text().upper())
        for label in labels
        if label.parent in speakers and not re.search("sa[12]", label.stem, re.IGNORECASE)
    }


def tally(truth: list[list[str]], heard: list[list[str]], rare: set[str]) -> tuple[int, int]:
    """The rare words that are found, and the errors on others.

    Insertions beside a rare word do not count, since finding it would hide the harm done elsewhere.
    """
    found = errors = 0
    for said, guess in zip(truth, heard, strict=True):
        pairs = kaldialign.align(said, guess, "*")
        for place, (wanted, got) in enumerate(pairs):
            sides = reversed(pairs[:place]), pairs[place:]
            nearest = {next((word for word, _ in side if word != "*"), "") for side in sides}
            if wanted in rare:
                found += wanted == got
            elif wanted != "*" or not nearest & rare:
                errors += wanted != got
    return found, errors


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("lm", type=Path, help="the large LM, compiled")
    arguments.add_argument("graph", type=Path, help="a dynamic graph of the English chain model")
    arguments.add_argument("--part", choices=["dev", "test"], default="test")
    arguments.add_argument("--models", default="chain,wav2vec2")
    arguments.add_argument("--bonuses", default="", help="in place of the default, such as 3,6")
    options = arguments.parse_args()
    lm, said = load_lm(options.lm), sentences(options.shared, options.part)
    unigrams = slice(0, lm.first_arcs[1])
    cost_of = dict(
        zip(np.array(lm.spellings)[lm.words[unigrams]].tolist(), lm.costs[unigrams], strict=True)
    )
    truth = list(said.values())
    spoken = {word for words in truth for word in words}
    rare = {word for word in spoken if cost_of.get(word, math.inf) > RARE_COST}
    never = sorted(
        w for w, cost in cost_of.items() if cost > RARE_COST and w.isalpha() and w not in spoken
    )
    random.Random(0).shuffle(never)
    count = sum(word in rare for words in truth for word in words)
    others = sum(map(len, truth)) - count
    print(f"{count} occurrences of {len(rare)} rare words, and {others} other words")
    for name in options.models.split(","):
        chain = [options.shared / "kaldi/librispeech/exp/chain", options.graph]
        recognizer = kjuicer.Recognizer(
            *([MODELS[name]] if name in MODELS else chain), lm=options.lm
        )
        system = recognizer.transcriber().system
        scores = [list(system.audio_scores(AudioReader().read(file), "")) for file in said]
        for size in (0, 100, 1000):
            listed = [*sorted(rare), *never][:size]
            for bonus in options.bonuses.split(",") if size else [""]:
                boosts = dict.fromkeys(listed, float(bonus)) if bonus else listed
                own = recognizer.transcriber(kjuicer.Language(boosts=boosts))
                texts = [
                    only(own.scored([("", x)], system.frame_shift)).text.upper().split()
                    for x in scores
                ]
                found, errors = tally(truth, texts, rare)
                print(
                    f"{name}, a list of {size} {bonus}: {found} of {count} found; "
                    f"other words' WER {100 * errors / others:.2f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
