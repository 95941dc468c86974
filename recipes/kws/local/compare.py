"""Prints the table of RESULTS.md. Usage: compare.py FOLDER...

A folder is one of run.sh's, such as exp/gmm. The measures are those of kjuicer score-spots.

For the ATWV, each method takes the rule that is best on dev: one threshold, with or without the
keywords' own on top of it. An interval is a t interval from resampling the test speakers.
"""

import json
import sys
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
from preparation import read_lines, read_table
from scipy.special import stdtrit

BETA, TOLERANCE, FALSE_POSITIVE_RATE = 999.9, 0.5, 0.001
RESAMPLES = 1000
THRESHOLDS = np.arange(0, 1, 0.01)
RAW, TRANSCRIPT, WITH_LM = "Phone garbage", "Transcript search", "`spot --lm`"
METHODS = {
    RAW: "phones_{}/evidence.json",
    "Phone garbage, calibrated": "phones_{}/hits.ctm",
    TRANSCRIPT: "transcript_{}.ctm",
    WITH_LM: "lm_{}/hits.ctm",
}
HIT = [("utterance", int), ("keyword", int), ("confidence", float), ("is_right", bool)]


class Word(NamedTuple):
    utterance: str
    text: str
    start: float
    end: float
    confidence: float


def read_words(path: Path) -> list[Word]:
    if path.suffix == ".json":
        hits = json.loads(path.read_bytes())["hits"]
        return [
            Word(*(h[k] for k in ("id", "keyword", "start", "end", "confidence"))) for h in hits
        ]
    return [
        Word(name, text, float(start), float(start) + float(size), float(rest[0]) if rest else 1)
        for name, _, start, size, text, *rest in map(str.split, read_lines(path))
    ]


class Truth:
    """One set. `said` counts each keyword in each utterance."""

    def __init__(self, folder: Path, name: str) -> None:
        text, speaker_of = (read_table(folder / name / file) for file in ("text", "utt2spk"))
        durations = read_table(folder / f"lm_{name}" / "utt2dur")
        self.keywords = {word: i for i, word in enumerate(read_lines(folder / "words/words.txt"))}
        self.rows = {utterance: row for row, utterance in enumerate(text)}
        self.seconds = np.array([float(durations[utterance]) for utterance in text])
        self.speakers = np.unique([speaker_of[u] for u in text], return_inverse=True)[1]
        self.num_words = sum(len(words.split()) for words in text.values())
        timed = read_words(folder / f"{name}.ctm")
        unaligned = text.keys() - {word.utterance for word in timed}  # There, any time will do.
        timed += [Word(u, word, 0, np.inf, 1) for u in unaligned for word in text[u].split()]
        self.words = [word for word in timed if word.text in self.keywords]
        self.said = np.zeros((len(text), len(self.keywords)))
        for word in self.words:
            self.said[self.rows[word.utterance], self.keywords[word.text]] += 1

    def judge(self, words: list[Word]) -> np.ndarray:
        """The keywords among `words`. An occurrence serves one hit, the surest."""
        free, hits = defaultdict(list), []
        for word in self.words:
            free[word[:2]].append(word)
        for word in sorted(words, key=lambda word: -word.confidence):
            if word.text in self.keywords:
                middle, own = (word.start + word.end) / 2, free[word[:2]]
                gaps = [max(true.start - middle, middle - true.end) for true in own]
                if is_right := min(gaps, default=np.inf) <= TOLERANCE:
                    del own[int(np.argmin(gaps))]
                place = self.rows[word.utterance], self.keywords[word.text]
                hits.append((*place, word.confidence, is_right))
        return np.array(hits, HIT)

    def decide(self, hits: np.ndarray, threshold: float, by_keyword: bool) -> np.ndarray:
        """The hits that spot keeps with --threshold and --keyword-thresholds."""
        expected = np.bincount(hits["keyword"], hits["confidence"])[hits["keyword"]]
        own = BETA * expected / (BETA * expected + self.seconds.sum() - expected)
        return hits[hits["confidence"] >= np.maximum(threshold, own * by_keyword)]

    def values(self, hits: np.ndarray, chosen: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The ATWV of the `chosen` keywords, for each row of `weights` of the utterances."""
        found = np.zeros((2, *self.said.shape))
        np.add.at(found, (hits["is_right"].astype(int), hits["utterance"], hits["keyword"]), 1)
        wrong, right, counts = (weights @ table[:, chosen] for table in (*found, self.said))
        other_seconds = (weights @ self.seconds)[:, None] - counts
        gains = right / np.maximum(counts, 1) - BETA * wrong / other_seconds
        return (gains * (counts > 0)).sum(axis=1) / np.maximum((counts > 0).sum(axis=1), 1)

    def detections(self, hits: np.ndarray, chosen: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The same for the percentage of true positives at FALSE_POSITIVE_RATE."""
        best = np.full(self.said.shape, -1.0)
        np.maximum.at(best, (hits["utterance"], hits["keyword"]), hits["confidence"])
        best, is_said = best[:, chosen], self.said[:, chosen] > 0
        (false_rows, _), (true_rows, _) = np.nonzero(~is_said & (best >= 0)), np.nonzero(is_said)
        false = best[~is_said & (best >= 0)]
        order = np.argsort(-false)
        allowed = FALSE_POSITIVE_RATE * weights @ (~is_said).sum(axis=1)
        passed = (weights[:, false_rows[order]].cumsum(axis=1) <= allowed[:, None]).sum(axis=1)
        is_found = best[is_said] > np.append(false[order], -1)[passed, None]
        trials = weights[:, true_rows]
        return 100 * (is_found * trials).sum(axis=1) / np.maximum(trials.sum(axis=1), 1)


def best_rule(dev: Truth, hits: np.ndarray) -> tuple[float, bool]:
    every, once = np.ones(len(dev.keywords), bool), np.ones((1, len(dev.rows)))
    rules = [(threshold, by_keyword) for by_keyword in (False, True) for threshold in THRESHOLDS]
    return max(rules, key=lambda rule: dev.values(dev.decide(hits, *rule), every, once)[0])


def cells(measures: list[np.ndarray], num_speakers: int, sign: str = "") -> str:
    """Each measure has its value on the test set, and then on each resample."""
    reach = stdtrit(num_speakers - 1, 0.975) * np.sqrt(num_speakers / (num_speakers - 1))
    return " | ".join(
        f"{own[0]:{sign}.{digits}f} ± {reach * own[1:].std():.{digits}f}"
        for own, digits in zip(measures, (1, 3, 1, 3), strict=True)
    )


def compare(folder: Path) -> tuple[list[str], str]:
    """The rows, and a sentence on the data."""
    dev, test = Truth(folder, "dev"), Truth(folder, "test")
    count = test.speakers.max() + 1
    draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), RESAMPLES)
    weights = np.vstack([np.ones(count), draws])[:, test.speakers]
    is_known = np.isin(list(test.keywords), read_lines(folder / "words/known.txt"))
    measures, rows = {}, []
    for method, file in METHODS.items():
        rule = best_rule(dev, dev.judge(read_words(folder / file.format("dev"))))
        hits = test.judge(read_words(folder / file.format("test")))
        kept = test.decide(hits, *rule)
        measures[method] = [
            measure
            for chosen in (is_known, ~is_known)
            for measure in (
                test.detections(hits, chosen, weights),
                test.values(kept, chosen, weights),
            )
        ]
        threshold = f"{rule[0]:.2f}" + ", by keyword" * rule[1]
        rows.append(
            f"| {folder.name} | {method} | {cells(measures[method], count)} | {threshold} |"
        )
    for other in (TRANSCRIPT, RAW):
        gains = [a - b for a, b in zip(measures[WITH_LM], measures[other], strict=True)]
        rows.append(f"| {folder.name} | Gain over {other.lower()} | {cells(gains, count, '+')} | |")
    return rows, (
        f"- {folder.name}: {count} test speakers say {test.num_words:,} words in "
        f"{test.seconds.sum() / 60:.0f} minutes. The {is_known.sum()} known keywords occur "
        f"{test.said[:, is_known].sum():,.0f} times, and the {(~is_known).sum()} unknown ones "
        f"{test.said[:, ~is_known].sum():,.0f} times. Dev has {dev.said.sum():,.0f} occurrences."
    )


def main(folders: list[Path]) -> None:
    rows, notes = zip(*map(compare, folders), strict=True)
    print("| Model | Method | Known: found (%) | ATWV | Unknown: found (%) | ATWV | Threshold |")
    print("| --- " * 7 + "|")
    print(*(row for own in rows for row in own), "", *notes, sep="\n")


if __name__ == "__main__":
    main([Path(name) for name in sys.argv[1:]])
