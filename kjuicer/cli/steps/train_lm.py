"""Estimate a Kneser-Ney language model from text, and write it as an ARPA file.

TEXT has a sentence on each line, or is a data directory, whose transcripts are used. ARPA is
gzipped if its name ends in .gz.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from kjuicer.cli.command_line import Call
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


ARGUMENTS = "TEXT ARPA"
OPTIONS = (KneserNeyOptions(), VocabularyOptions())


def _sentences(text: str) -> Iterator[list[str]]:
    if Path(text).is_dir():
        return (line.text.split()[1:] for line in read_lines(Path(text) / "text"))
    return (line.text.split() for line in read_lines(text))


def run(call: Call) -> None:
    text, arpa = call.arguments
    listing = call[VocabularyOptions].vocab
    vocabulary = [split_key(line)[0] for line in read_lines(listing)] if listing else None
    model = estimate(_sentences(text), call[KneserNeyOptions], vocabulary)
    write_arpa(arpa, model)
    logger.info("Wrote %s, with %s n-grams", arpa, " + ".join(map(str, model.counts)))
