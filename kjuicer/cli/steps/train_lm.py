"""Estimate a Kneser-Ney language model from text, and write it as an ARPA file.

TEXT has a sentence on each line, or is a data directory or its file text, whose transcripts are
used. ARPA is gzipped if its name ends in .gz.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from kjuicer.cli.command_line import Call
from kjuicer.io.outputs import (
    refuse_own_input,
)
from kjuicer.io.spelling import normalized
from kjuicer.io.text import read_lines, split_key
from kjuicer.lm.arpa import write_arpa
from kjuicer.lm.kneser_ney import KneserNeyOptions, estimate
from kjuicer.log import logger
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class VocabularyOptions(Options):
    vocab: str | None = option(
        None,
        "A file whose lines start with the words of the model, such as a lexicon or words.txt. "
        "By default, the words of the text.",
    )


_UTTERANCE_LISTS = ("utt2spk", "segments", "feats.scp", "wav.scp")
_LINES_TO_TELL = 200

ARGUMENTS = "TEXT ARPA"
OPTIONS = (KneserNeyOptions(), VocabularyOptions())


def _sentences(text: str) -> Iterator[list[str]]:
    if Path(text).is_dir():
        return (line.text.split()[1:] for line in read_lines(Path(text) / "text"))
    if _is_data_table(Path(text)):
        logger.info("%s is part of a data directory, so its utterance ids are left out", text)
        return (line.text.split()[1:] for line in read_lines(text))
    return _warning_of_ids(text, (line.text.split() for line in read_lines(text)))


def _is_data_table(path: Path) -> bool:
    """Whether a file starts with an utterance that the tables beside it list."""
    tables = [table for name in _UTTERANCE_LISTS if (table := path.parent / name).is_file()]
    first = next(read_lines(path, words=False), None) if tables and path.is_file() else None
    if first is None:
        return False
    key = normalized(split_key(first)[0])
    return any(key == normalized(split_key(x)[0]) for x in read_lines(tables[0], words=False))


def _warning_of_ids(name: str, sentences: Iterator[list[str]]) -> Iterator[list[str]]:
    """First fields look like ids if each has a digit, and no two are the same."""
    firsts: set[str] | None = set()
    for sentence in sentences:
        if firsts is not None and len(firsts) < _LINES_TO_TELL:
            looks_like_id = sentence[0] not in firsts and any(map(str.isdigit, sentence[0]))
            firsts = firsts | {sentence[0]} if looks_like_id else None
        yield sentence
    if firsts and len(firsts) > 1:
        logger.warning(
            "%s: the lines seem to start with utterance ids, such as %s, and those count as words; "
            "give the data directory, or remove them with: cut -s -d' ' -f2-",
            *(name, min(firsts)),
        )


def run(call: Call) -> None:
    text, arpa = call.arguments
    listing = call[VocabularyOptions].vocab
    refuse_own_input(arpa, text, Path(text) / "text", listing)
    vocabulary = [split_key(line)[0] for line in read_lines(listing)] if listing else None
    model = estimate(_sentences(text), call[KneserNeyOptions], vocabulary)
    write_arpa(arpa, model)
    logger.info("Wrote %s, with %s n-grams", arpa, " + ".join(map(str, model.counts)))
