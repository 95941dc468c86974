"""Evaluating and comparing folders of hits, and fitting a calibration to one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from kjuicer.data.corpus import Corpus
from kjuicer.data.ctm import read_ctm
from kjuicer.data.storage import Segment
from kjuicer.errors import KjuicerError
from kjuicer.io.spelling import spelled_as
from kjuicer.log import logger
from kjuicer.methods.kws.calibration import Calibration, open_calibration, scored_hits
from kjuicer.methods.kws.evaluation import Evaluation, Reliability, mcnemar, occurrences
from kjuicer.methods.kws.files import CALIBRATION, Searched, read_evidence, read_hits, write_hits
from kjuicer.methods.kws.keywords import folded

_ENOUGH_HITS = 50


def evaluate(data: Path, directories: Sequence[Path], ctm: Path | None) -> dict[str, Evaluation]:
    """All have the same trials: those of each transcript, whether or not it was searched."""
    corpus = Corpus(data)
    if not corpus.text:
        raise KjuicerError(f"{data}: no transcripts; add the file text")
    segments = corpus.segments or {name: Segment(name) for name in corpus.text}
    times = {} if ctm is None else read_ctm(ctm, segments, data)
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


def _searched(directory: Path, system: Evaluation) -> Searched:
    """The folder's evidence, for just the utterances of the evaluation."""
    searched, spelling = read_evidence(directory, system.keywords), spelled_as(system.utterances)
    found = {spelling(name): own for name, own in searched.candidates.items()}
    return searched._replace(candidates={name: found.get(name, []) for name in system.utterances})


def _rescored(
    system: Evaluation, searched: Searched, calibration: Calibration | None
) -> Evaluation:
    hits = {name: scored_hits(own, calibration, 0.0) for name, own in searched.candidates.items()}
    return replace(system, hits=hits)


def calibrate(data: Path, directory: Path, ctm: Path | None) -> Calibration:
    [system] = evaluate(data, [directory], ctm).values()
    searched = _searched(directory, system)
    if searched.threshold > 0:
        raise KjuicerError(f"{directory} lacks the unlikely hits; spot again with --threshold 0")
    are_right = _rescored(system, searched, None).are_right
    if not len(are_right):
        raise KjuicerError(f"{directory} has no hit in {data}; search more speech")
    right, wrong = int(are_right.sum()), int((~are_right).sum())
    logger.info("Fitting to %d right hits and %d wrong ones", right, wrong)
    if min(right, wrong) < _ENOUGH_HITS:
        logger.warning("That is few; a longer list of keywords, or more speech, gives a better fit")
    candidates = [each for own in searched.candidates.values() for each in own]
    return Calibration.fit(searched.setting, candidates, are_right)


def update(data: Path, directory: Path, calibration: Calibration) -> None:
    """Write the folder's hits again, as a search with the calibration and no threshold would."""
    keywords, _, durations = read_hits(directory)
    found = read_evidence(directory, keywords).candidates
    hits = {name: scored_hits(found.get(name, []), calibration, 0.0) for name in durations}
    calibration.save(directory / CALIBRATION)
    write_hits(directory, keywords, hits, durations, Corpus(data).segments)


def reliabilities(directory: Path, system: Evaluation) -> dict[str, Reliability]:
    """Of all the hits that the search found: raw, by the built-in calibration, and by its own."""
    searched = _searched(directory, system)
    choices = {"raw": None, "built-in": Calibration.built_in(searched.setting)}
    if (file := directory / CALIBRATION).exists():
        choices["fitted"] = open_calibration(str(file), searched.setting)
    return {name: _rescored(system, searched, own).reliability() for name, own in choices.items()}


def reliability_report(curves: Mapping[str, Mapping[str, Reliability]]) -> Iterator[str]:
    """The lines of a Markdown table, from the `reliabilities` of each folder."""
    yield from _header("System", "Confidence", "Hits", "Calibration error (%)", "Brier score")
    for system, own in curves.items():
        for name, curve in own.items():
            error, brier = f"{100 * curve.error:.1f}", f"{curve.brier:.4f}"
            yield _row(system, name, curve.counts.sum(), error, brier)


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
