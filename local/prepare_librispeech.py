"""Mini LibriSpeech as DATA/train, DATA/short, DATA/dev and DATA/local/dict.

short has the shortest utterances of train, which a flat start aligns best. --hold-out moves some
of train's readers to DATA/test.
"""

import argparse
import gzip
import sys
from collections import Counter
from pathlib import Path

import soundfile
from preparation import (
    Lexicon,
    Utterance,
    cmu_dictionary,
    read_lines,
    read_pronunciations,
    read_table,
    write_data,
    write_dictionary,
)

from kjuicer import KjuicerError

NUM_SHORT = 500


def published_part(folder: Path) -> dict[str, Utterance]:
    """The layout is READER/CHAPTER/, with the audio and one file of transcripts."""
    utterances = {
        key: Utterance(key.split("-")[0], file.with_name(f"{key}.flac"), text)
        for file in sorted(folder.glob("*/*/*.trans.txt"))
        for key, text in read_table(file).items()
    }
    if not utterances:
        raise KjuicerError(f"{folder} has no transcripts; give LibriSpeech's folder with --corpus")
    return utterances


def listed_part(folder: Path) -> dict[str, Utterance]:
    """A data directory, whose wav.scp has paths from the folder above it."""
    if not (folder / "wav.scp").exists():
        raise KjuicerError(f"there is no dev-clean-2, and no {folder}/wav.scp; give --dev")
    audio, speakers = read_table(folder / "wav.scp"), read_table(folder / "utt2spk")
    return {
        key: Utterance(speakers[key], folder.resolve().parent / audio[key], text)
        for key, text in read_table(folder / "text").items()
    }


def vocabulary(lm: Path) -> set[str]:
    """The unigrams of an ARPA file."""
    words = set()
    with (gzip.open if lm.suffix == ".gz" else open)(lm, "rt", encoding="utf-8") as lines:
        for line in lines:
            if line.startswith("\\2-grams"):
                break
            words.update(line.split()[1:2])
    return words


def cmu_lexicon(lm: Path, train: dict[str, Utterance]) -> Lexicon:
    """CMUdict's entries for the words of the LM and of the training set."""
    wanted = vocabulary(lm) | {word for item in train.values() for word in item.text.split()}
    return {word: phones for word, phones in cmu_dictionary().items() if word in wanted}


def genders(corpus: Path) -> dict[str, str]:
    """Each reader's, as f or m. A line of the corpus's list begins: ID | SEX | SUBSET."""
    rows = (line.split("|") for line in read_lines(corpus / "SPEAKERS.TXT") if line[0] != ";")
    return {row[0].strip(): row[1].strip().lower() for row in rows}


def quietest_readers(part: dict[str, Utterance], gender: dict[str, str], count: int) -> set[str]:
    """The ``count`` women and ``count`` men who say least: many speakers for few words."""
    words: Counter[str] = Counter()
    for item in part.values():
        words[item.speaker] += len(item.text.split())
    readers = sorted(words, key=lambda reader: (words[reader], reader))
    return {reader for sex in "fm" for reader in [r for r in readers if gender[r] == sex][:count]}


def prepare(
    corpus: Path, data: Path, dev: Path, lexicon: Path | None, lm: Path, hold_out: int
) -> None:
    train = published_part(corpus / "train-clean-5")
    has_dev = (corpus / "dev-clean-2").is_dir()
    sets = {"dev": published_part(corpus / "dev-clean-2") if has_dev else listed_part(dev)}
    attributes = {"gender": genders(corpus)} if hold_out else {}
    if hold_out:
        held = quietest_readers(train, attributes["gender"], hold_out)
        sets["test"] = {key: item for key, item in train.items() if item.speaker in held}
        train = {key: item for key, item in train.items() if item.speaker not in held}
    for name, utterances in (sets | {"train": train}).items():
        write_data(data / name, utterances, **attributes)
    by_length = sorted(train, key=lambda key: soundfile.info(train[key].audio).duration)
    write_data(data / "short", {key: train[key] for key in by_length[:NUM_SHORT]})
    words = read_pronunciations(lexicon) if lexicon else cmu_lexicon(lm, train)
    write_dictionary(data / "local" / "dict", words, unknown_phone="SPN")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("data", type=Path)
    parser.add_argument("--dev", type=Path, required=True, help="used if there is no dev-clean-2")
    parser.add_argument("--hold-out", type=int, default=0, help="this many readers of each sex")
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--lexicon", type=Path)
    source.add_argument("--lm", type=Path, help="take CMUdict's pronunciations of its words")
    try:
        prepare(**vars(parser.parse_args()))
    except (KjuicerError, OSError, soundfile.SoundFileError) as error:
        sys.exit(f"ERROR ({Path(sys.argv[0]).name}) {error}")
