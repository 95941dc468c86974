"""Evaluating and comparing folders of hits."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from kjuicer.data.corpus import Corpus
from kjuicer.data.ctm import read_ctm
from kjuicer.data.storage import Segment
from kjuicer.errors import KjuicerError
from kjuicer.io.spelling import spelled_as
from kjuicer.log import logger
from kjuicer.methods.kws.evaluation import Evaluation, mcnemar, occurrences
from kjuicer.methods.kws.files import read_hits
from kjuicer.methods.kws.keywords import folded


def evaluate(data: Path, directories: Sequence[Path], ctm: Path | None) -> dict[str, Evaluation]:
    """All have the same trials: those of each transcript, whether or not it was searched."""
    corpus = Corpus(data)
    if not corpus.text:
        raise KjuicerError(f"{data}: no transcripts; add the file text")
    segments = corpus.segments or {name: Segment(name) for name in corpus.text}
    times = {} if ctm is None else read_ctm(ctm, segments)
    systems: dict[str, Evaluation] = {}
    for directory in directories:
        keywords, hits, durations = read_hits(directory)
        spelling = spelled_as(corpus.text)
        hits = {spelling(name): own for name, own in hits.items()}
        durations = {spelling(name): seconds for name, seconds in durations.items()}
        keywords.sort(key=folded)
        first = next(iter(systems.values()), None)
        if first and [*map(folded, first.keywords)] != [*map(folded, keywords)]:
            raise KjuicerError(f"{directory} has other keywords than {directories[0]}")
        seconds = sum(durations.get(name, 0.0) for name in corpus.text)
        if not seconds > 0:
            raise KjuicerError(f"{directory} has no utterance of {data}; is it from another set?")
        if lost := len(corpus.text.keys() - durations.keys()):
            logger.warning("%s: %d utterances were not searched, and have no hit", directory, lost)
        said = first.said if first else occurrences(keywords, corpus.text, times)
        if not said:
            raise KjuicerError(f"{data}: no transcript has a keyword, so there is nothing to find")
        systems[str(directory)] = Evaluation(keywords, list(corpus.text), seconds, said, hits)
    return systems


def _row(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def _header(*names: str) -> list[str]:
    return ["", _row(*names), _row(*["---"] * len(names))]


def report(
    systems: Mapping[str, Evaluation], threshold: float, percentages: Sequence[float]
) -> Iterator[str]:
    """The lines of two Markdown tables. The second compares each system with the first."""
    first = next(iter(systems.values()))
    positives, negatives = map(len, first.trials)
    yield (
        f"{len(first.keywords)} keywords in {first.seconds / 3600:.2f} hours: "
        f"{positives} positive trials and {negatives} negative."
    )
    yield from _header(
        *(f"At confidence {threshold:g}", "TPR (%)", "FPR (%)", "False alarms / keyword-hour"),
        *("ATWV", "Best TWV", "at confidence"),
    )
    for name, system in systems.items():
        true, false, alarms, value = system.rates(threshold)
        rates = f"{100 * true:.1f}", f"{100 * false:.3f}", f"{alarms:.2f}", f"{value:.3f}"
        yield _row(name, *rates, *(f"{x:.3f}" for x in system.maximum_value()))
    yield from _header("System", "FPR (%)", "TPR (%)", "Difference", "Won / lost", "McNemar's p")
    for percentage in percentages:
        base = first.detected_at(percentage / 100)
        for name, system in systems.items():
            found = system.detected_at(percentage / 100)
            won, lost, p = mcnemar(found, base)
            versus = f"{100 * (won - lost) / positives:+.1f}", f"{won} / {lost}", f"{p:.2g}"
            cells = ("", "", "") if system is first else versus
            yield _row(name, f"{percentage:g}", f"{100 * found.mean():.1f}", *cells)
