"""The files of a folder of hits."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from kjuicer.data.ctm import read_ctm
from kjuicer.data.storage import Segment
from kjuicer.errors import KjuicerError
from kjuicer.io.atomic import write_text
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.text import read_keyed
from kjuicer.io.words import Word, ctm_lines
from kjuicer.methods.kws.calibration import (
    JSON_FAULTS,
    Setting,
    checked_number,
    setting_in,
    versioned_json,
)
from kjuicer.methods.kws.hits import Candidate, Evidence, Hit
from kjuicer.methods.kws.keywords import label_of

JSON_VERSION = 1
EVIDENCE, _EVIDENCE_VERSION = "evidence.json", 1
CALIBRATION = "calibration.used.json"  # A copy of the file that the confidences come from.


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


class Searched(NamedTuple):
    """What a search found in each utterance, down to a raw confidence of `threshold`."""

    setting: Setting
    threshold: float
    candidates: Mapping[str, list[Candidate]]


def write_evidence(
    directory: Path, setting: Setting, threshold: float, candidates: Mapping[str, list[Candidate]]
) -> None:
    hits = [
        {"id": name, **vars(hit), **evidence._asdict()}
        for name in sorted(candidates)
        for hit, evidence in candidates[name]
    ]
    head = {"version": _EVIDENCE_VERSION, **setting._asdict(), "threshold": threshold}
    write_text(directory / EVIDENCE, json.dumps({**head, "hits": hits}, ensure_ascii=False) + "\n")


def read_evidence(directory: Path, keywords: Iterable[str]) -> Searched:
    """`keywords` are the labels of `read_hits`."""
    path, labels = directory / EVIDENCE, set(keywords)
    if not path.exists():
        raise KjuicerError(f"{directory}: no {EVIDENCE}; run kjuicer spot again")
    try:
        fields = versioned_json(path, _EVIDENCE_VERSION)
        candidates: dict[str, list[Candidate]] = {}
        for item in fields["hits"]:
            if label_of(item["keyword"]) not in labels:
                raise ValueError(item)
            candidates.setdefault(str(item["id"]), []).append(_candidate(item))
        return Searched(setting_in(fields), checked_number(fields["threshold"]), candidates)
    except JSON_FAULTS:
        raise KjuicerError(f"{path}: the file is corrupt; run kjuicer spot again") from None


def _candidate(item: Mapping[str, Any]) -> Candidate:
    start, end, confidence, misfit = (
        checked_number(item[name], 0) for name in ("start", "end", "confidence", "misfit")
    )
    log_odds, length = checked_number(item["log_odds"]), int(checked_number(item["length"], 1))
    hit = Hit(item["keyword"], start, end, min(confidence, 1.0))
    return Candidate(hit, Evidence(log_odds, length, bool(item["is_new"]), misfit))
