"""The Arabic Speech Commands Dataset at 8 kHz, with whole-word models and a grammar of one word.

DATA/dev has every eighth speaker. The others alternate between the folds a and b. DATA/a1 has the
first five of fold a's ten rounds of recording, and DATA/a2 the rest; b1 and b2 are alike.
"""

import math
from collections import defaultdict
from pathlib import Path

import soundfile
from preparation import Utterance, main, write_data, write_dictionary, write_file
from scipy.signal import resample_poly

from kjuicer import KjuicerError

RATE = 8000
PARTS = "abcd"  # A word's phones. No two words share one, so each has 12 states of its own.


def _downsample(source: Path, target: Path) -> None:
    try:
        samples, rate = soundfile.read(source)
    except soundfile.LibsndfileError as error:
        raise KjuicerError(f"{error}; get the file again") from None
    soundfile.write(target, resample_poly(samples, RATE, rate).clip(-1, 1), RATE, "PCM_16")


def _one_word_lm(words: list[str]) -> str:
    never, each = -99, -math.log10(len(words))
    unigrams = [f"{never} {word} {never}" for word in ("<s>", *words)] + [f"{never} </s>"]
    bigrams = [line for word in words for line in (f"{each:.6f} <s> {word}", f"0 {word} </s>")]
    head = ["\\data\\", f"ngram 1={len(unigrams)}", f"ngram 2={len(bigrams)}"]
    return "\n".join([*head, "\\1-grams:", *unigrams, "\\2-grams:", *bigrams, "\\end\\", ""])


def prepare(corpus: Path, data: Path) -> None:
    files = sorted(corpus.glob("dataset/*/*_NO_[0-9][0-9].wav"))
    if not files:
        raise KjuicerError(f"{corpus} has no dataset/WORD/*.wav; give the corpus with --corpus")
    speakers = sorted({file.name.split("_")[0] for file in files})
    tested = [speaker for speaker in speakers if speaker not in speakers[::8]]
    (audio := data / "local" / "wav").mkdir(parents=True, exist_ok=True)
    sets: dict[str, dict[str, Utterance]] = defaultdict(dict)
    for file in files:
        speaker, _, number = file.stem.split("_")
        word = file.parent.name.upper().replace(" ", "_")
        name = "dev"
        if speaker in tested:
            name = "ab"[tested.index(speaker) % 2] + ("1" if int(number) <= 5 else "2")
        key = f"{speaker}-{word}-{number}"
        _downsample(file, audio / f"{key}.wav")
        sets[name][key] = Utterance(speaker, audio / f"{key}.wav", word)
    for name, utterances in sets.items():
        write_data(data / name, utterances)
    words = sorted({utterance.text for utterance in sets["dev"].values()})
    lexicon = {word: [[f"{word}-{part}" for part in PARTS]] for word in words}
    write_dictionary(data / "local" / "dict", lexicon)
    write_file(data / "local" / "lm.arpa", _one_word_lm(words))


if __name__ == "__main__":
    main(prepare)
