"""The files of a folder of hits."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path

from kjuicer.data.ctm import read_ctm
from kjuicer.data.storage import Segment
from kjuicer.errors import KjuicerError
from kjuicer.io.atomic import write_text
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.text import read_keyed
from kjuicer.io.words import Word, ctm_lines
from kjuicer.methods.kws.hits import Hit
from kjuicer.methods.kws.keywords import label_of

JSON_VERSION = 1


def write_hits(
    directory: Path,
    keywords: Iterable[str],
    hits: Mapping[str, Iterable[Hit]],
    durations: Mapping[str, float],
    segments: Mapping[str, Segment],
) -> None:
    """Write words.txt, utt2dur, hits.jsonl and, last, hits.ctm. Times are within the utterance."""
    directory.mkdir(parents=True, exist_ok=True)
    SymbolTable(["<eps>", *map(label_of, keywords)]).write(directory / "words.txt")
    write_text(directory / "utt2dur", "".join(f"{u} {durations[u]:.3f}\n" for u in sorted(hits)))
    ctm, items = [], []
    for utterance in sorted(hits):
        segment = segments.get(utterance, Segment(utterance))
        place = {"id": utterance, "recording": segment.recording, "offset": segment.start}
        for hit in hits[utterance]:
            word = Word(label_of(hit.keyword), hit.start, hit.end, hit.confidence)
            ctm.append(ctm_lines(utterance, [word], score_digits=6))
            item = {"version": JSON_VERSION, **place, **vars(hit)}
            items.append(json.dumps(item, ensure_ascii=False) + "\n")
    write_text(directory / "hits.jsonl", "".join(items))
    write_text(directory / "hits.ctm", "".join(ctm))


def read_hits(directory: Path) -> tuple[list[str], dict[str, list[Hit]], dict[str, float]]:
    """The keywords as labels, and the hits and duration of each utterance that was searched."""
    if not (directory / "hits.ctm").exists():
        raise KjuicerError(f"{directory}: no hits.ctm; expected the output of kjuicer spot")
    keywords = [word for word in SymbolTable.read(directory / "words.txt") if word != "<eps>"]
    lines = read_keyed(directory / "utt2dur")
    durations = {utterance: line.to_float(line.text) for utterance, line in lines.items()}
    found = read_ctm(directory / "hits.ctm", {name: Segment(name) for name in durations})
    hits = {
        name: [
            Hit(w.text, w.start, w.end, 1.0 if w.confidence is None else w.confidence)
            for w in words
        ]
        for name, words in found.items()
    }
    if unknown := {hit.keyword for own in hits.values() for hit in own} - set(keywords):
        raise KjuicerError(f"{directory / 'hits.ctm'}: '{min(unknown)}' is not in words.txt")
    if not keywords or not sum(durations.values()) > 0:
        raise KjuicerError(f"{directory}: words.txt needs a keyword, and utt2dur some seconds")
    return keywords, hits, durations
