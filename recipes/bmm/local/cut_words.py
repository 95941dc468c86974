"""Cuts aligned speech into isolated words. Usage: cut_words.py TRAIN DEV TEST TEST_WORDS

The first three name sets under data/, each aligned in exp/cut/NAME. Writes data/words/{train,dev,
test}, and their dictionary in data/words/dict. While test has under TEST_WORDS words, the training
speaker who says least moves to it. A training speaker says each word once.

dev and test also get lexicons/N.txt. Each word of the set is in one of these, and others fill them
up. No two words of a lexicon sound the same.
"""

import random
import shutil
import sys
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from preparation import Lexicon, read_lines, read_pronunciations, read_table, write_dictionary

LEAST_PHONES = 3  # In running speech, little is left of a shorter word.
LEXICON_SIZE = 600
OVERHANG = 0.015  # Seconds by which the last frame's window reaches past the word.
SEED = 0
ROOT = Path("data/words")


class Token(NamedTuple):
    speaker: str
    recording: str
    audio: str
    start: float
    end: float
    word: str


def tokens_of(name: str, lexicon: Lexicon) -> list[Token]:
    data = Path("data", name)
    speakers, audio = read_table(data / "utt2spk"), read_table(data / "wav.scp")
    tokens = []
    for line in read_lines(Path("exp/cut", name, "words.ctm")):
        key, _, start, length, word = line.split()[:5]
        if word in lexicon:
            end = float(start) + float(length) + OVERHANG
            tokens.append(Token(speakers[key], key, audio[key], float(start), end, word))
    return tokens


def write_set(folder: Path, tokens: list[Token]) -> None:
    named = {f"{t.speaker}-{t.recording}-{round(100 * t.start):05}": t for t in tokens}
    by_speaker: dict[str, list[str]] = {}
    for key in sorted(named):
        by_speaker.setdefault(named[key].speaker, []).append(key)
    tables = {
        "wav.scp": {t.recording: t.audio for t in tokens},
        "segments": {key: f"{t.recording} {t.start:.3f} {t.end:.3f}" for key, t in named.items()},
        "text": {key: t.word for key, t in named.items()},
        "utt2spk": {key: t.speaker for key, t in named.items()},
        "spk2utt": {speaker: " ".join(keys) for speaker, keys in by_speaker.items()},
    }
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    for name, table in tables.items():
        (folder / name).write_text("".join(f"{key} {table[key]}\n" for key in sorted(table)))
    sizes = f"{len(tokens)} words of {len({t.word for t in tokens})} kinds"
    print(f"{folder}: {sizes}, {len(by_speaker)} speakers", file=sys.stderr)


def draw_lexicons(said: set[str], others: set[str], lexicon: Lexicon) -> list[list[str]]:
    """Each word of `said` joins the shortest list that has no homophone of it, then `others` do."""
    rng = random.Random(SEED)
    lists: list[list[str]] = [[] for _ in range(-(-len(said) // LEXICON_SIZE))]
    sounds: list[set[tuple[str, ...]]] = [set() for _ in lists]
    for pool in (said, others - said):
        for word in rng.sample(sorted(pool), len(pool)):
            own = set(map(tuple, lexicon[word]))
            fits = [n for n, taken in enumerate(sounds) if not own & taken]
            fits = [n for n in fits if len(lists[n]) < LEXICON_SIZE]
            if not fits and word in said:
                fits, lists, sounds = [len(lists)], [*lists, []], [*sounds, set()]
            if fits:
                number = min(fits, key=lambda n: len(lists[n]))
                lists[number].append(word)
                sounds[number] |= own
    return [rng.sample(words, len(words)) for words in lists]


def main(names: list[str], test_words: int) -> None:
    entries = read_pronunciations(Path("data/local/dict/lexicon.txt")).items()
    lexicon = {word: forms for word, forms in entries if min(map(len, forms)) >= LEAST_PHONES}
    train, dev, test = (tokens_of(name, lexicon) for name in names)
    counts = Counter(token.speaker for token in train)
    for speaker in sorted(counts, key=lambda name: (counts[name], name)):
        if len(test) < test_words:
            test += [token for token in train if token.speaker == speaker]
            train = [token for token in train if token.speaker != speaker]
    train = list({(token.speaker, token.word): token for token in train}.values())
    vocabulary = {token.word for token in train + dev + test}
    write_dictionary(ROOT / "dict", {word: lexicon[word] for word in vocabulary})
    write_set(ROOT / "train", train)
    for name, tokens in (("dev", dev), ("test", test)):
        write_set(ROOT / name, tokens)
        (ROOT / name / "lexicons").mkdir()
        lists = draw_lexicons({token.word for token in tokens}, vocabulary, lexicon)
        for number, words in enumerate(lists, 1):
            (ROOT / name / "lexicons" / f"{number}.txt").write_text("\n".join(words) + "\n")


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    main(sys.argv[1:4], int(sys.argv[4]))
