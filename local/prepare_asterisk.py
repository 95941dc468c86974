"""Asterisk's English prompts as DATA/train, DATA/test and DATA/local/dict.

Every tenth sentence is held out, with all its recordings.
The dictionary has the words of both sets.
"""

import re
from collections.abc import Mapping
from pathlib import Path

from preparation import Utterance, cmu_dictionary, main, read_lines, write_data, write_dictionary

from kjuicer import KjuicerError

_SPEAKER = "allison"
_REMARK = re.compile(r"\[.*?\]|\(.*?\)|<.*?>")
_DIGITS = ["ZERO", "ONE", "TWO", "THREE", "FOUR", "FIVE", "SIX", "SEVEN", "EIGHT", "NINE"]
_SPOKEN = {"*": "STAR", "#": "POUND"} | {str(digit): word for digit, word in enumerate(_DIGITS)}


def words_of(text: str) -> list[str]:
    """The words spoken. Empty for a tone, and where a long number leaves them in doubt."""
    text = _REMARK.sub("", text).upper()
    if re.search(r"[0-9]{2}", text):
        return []
    return [_SPOKEN.get(word, word) for word in re.findall(r"[A-Z]+(?:'[A-Z]+)?|[0-9*#]", text)]


def pronounce(word: str, cmu: Mapping[str, list[list[str]]]) -> list[list[str]]:
    """From CMUdict, or as two of its words (UN-MUTE), or if short, as letters (PBX)."""
    if word in cmu:
        return cmu[word]
    if len(word) <= 4:
        return [[phone for letter in word.replace("'", "") for phone in cmu[letter + "."][0]]]
    for cut in range(2, len(word) - 2):
        if word[:cut] in cmu and word[cut:] in cmu:
            return [first + second for first in cmu[word[:cut]] for second in cmu[word[cut:]]]
    return []


def _find(corpus: Path, pattern: str) -> Path:
    for path in sorted(corpus.rglob(pattern)):
        return path
    raise KjuicerError(f"{corpus} has no {pattern}; it should hold Asterisk's English core sounds")


def prepare(corpus: Path, data: Path) -> None:
    sounds = _find(corpus, "activated.wav").parent
    prompts = {}
    for line in read_lines(_find(corpus, "core-sounds-en.txt*")):
        name, _, text = line.partition(":")
        audio, words = sounds / f"{name}.wav", words_of(text)
        if words and audio.is_file():
            key = f"{_SPEAKER}-{name.replace('/', '-')}"
            prompts[key] = Utterance(_SPEAKER, audio, " ".join(words))
    held_out = set(sorted({prompt.text for prompt in prompts.values()})[4::10])
    test = {key: prompt for key, prompt in prompts.items() if prompt.text in held_out}
    train = {key: prompt for key, prompt in prompts.items() if key not in test}
    write_data(data / "train", train, gender={_SPEAKER: "f"})
    write_data(data / "test", test, gender={_SPEAKER: "f"})
    cmu = cmu_dictionary()
    lexicon = {
        word: pronounce(word, cmu) for item in prompts.values() for word in item.text.split()
    }
    write_dictionary(data / "local" / "dict", lexicon, unknown_phone="SPN")


if __name__ == "__main__":
    main(prepare)
