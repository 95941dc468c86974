"""Scoring a decode directory over a grid of weights, as steps/score_kaldi.sh does."""

import math
import os
import shlex
import subprocess
from dataclasses import dataclass
from pathlib import Path

from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError, UtteranceError, located
from kjuicer.evaluate.alignment import align
from kjuicer.evaluate.bootstrap import Interval, wer_interval
from kjuicer.evaluate.wer import ErrorCounts
from kjuicer.evaluate.wer_details import Details
from kjuicer.evaluate.wer_report import html_report
from kjuicer.fst.files import read_words
from kjuicer.io.atomic import write_text
from kjuicer.io.spelling import spelled_as
from kjuicer.io.symbols import SymbolTable
from kjuicer.lattice.decode_dir import lattice_files, remove_scores
from kjuicer.lattice.files import read_lattices
from kjuicer.lattice.lattice import Lattice
from kjuicer.log import Progress, logger
from kjuicer.options import Options, option

Transcripts = dict[str, list[str]]
Point = tuple[int, str]  # An LM weight, and a word insertion penalty as the user spelled it.


@dataclass(frozen=True, kw_only=True)
class ScoreOptions(Options):
    min_lmwt: int = option(7, "The lowest LM weight to try.", minimum=1, maximum=1000)
    max_lmwt: int = option(17, "The highest LM weight to try.", minimum=1, maximum=1000)
    word_ins_penalty: str = option("0.0,0.5,1.0", "The word insertion penalties to try.")
    decode_mbr: bool = option(False, "Score the minimum Bayes risk words, not the best path.")
    beam: float = option(6.0, "Prune to this beam for --decode-mbr.", minimum=0)
    stats: bool = option(True, "Write wer_details/ and report.html for the best point.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_lmwt > self.max_lmwt:
            raise KjuicerError(f"--min-lmwt {self.min_lmwt} is above --max-lmwt {self.max_lmwt}")
        try:
            valid = self.grid and all(math.isfinite(float(penalty)) for _, penalty in self.grid)
        except ValueError:
            valid = False
        if not valid:
            raise KjuicerError(
                f"--word-ins-penalty must be like 0.0,0.5: '{self.word_ins_penalty}'"
            )

    @property
    def grid(self) -> list[Point]:
        penalties = self.word_ins_penalty.replace(",", " ").split()
        return [(w, p) for p in penalties for w in range(self.min_lmwt, self.max_lmwt + 1)]


def score(data: Path, lang_or_graph: Path, decode_dir: Path, options: ScoreOptions) -> str:
    """Write wer_LMWT_WIP and scoring_kaldi/, and return the line in scoring_kaldi/best_wer."""
    corpus = Corpus(data)
    references = _filtered(corpus.text, "wer_ref_filter")
    if not references:
        raise KjuicerError(f"{data}: there are no transcripts to score against")
    words = read_words(lang_or_graph)
    grid = _transcribe(lattice_files(decode_dir), words, options)
    spelling = spelled_as(references)
    grid = {point: {spelling(key): x for key, x in paths.items()} for point, paths in grid.items()}
    absent = [key for key in references if key not in grid[options.grid[0]]]
    if len(absent) == len(references):
        raise KjuicerError(f"no utterance of {decode_dir} is in {data}; was other data decoded?")
    if absent:
        logger.warning(
            "%d utterances have no lattice and are not scored: %s", len(absent), _some(absent)
        )
    grid = {point: _filtered(hypotheses, "wer_hyp_filter") for point, hypotheses in grid.items()}
    results = {point: _count(references, hypotheses) for point, hypotheses in grid.items()}
    best = min(results, key=lambda point: results[point].wer)

    files = {"test_filt.txt": _spell(references)}
    if options.stats:
        keys = sorted(references.keys() & grid[best].keys())
        rows = {key: (references[key], grid[best][key]) for key in keys}
        details = Details({key: align(*row) for key, row in rows.items()}, _speakers(corpus))
        interval = wer_interval(rows.values())
        files |= _detail_files(best, details, interval)
        files["report.html"] = html_report(str(decode_dir), results, best, details, interval)

    remove_scores(decode_dir)
    scoring = decode_dir / "scoring_kaldi"
    for (weight, penalty), hypotheses in grid.items():
        _write(scoring / f"penalty_{penalty}" / f"{weight}.txt", _spell(hypotheses))
        _write(decode_dir / f"wer_{weight}_{penalty}", results[weight, penalty].report())
    line = f"{results[best].summary()} {decode_dir / f'wer_{best[0]}_{best[1]}'}"
    for name, text in (files | {"best_wer": line + "\n"}).items():
        _write(scoring / name, text)
    return line


def _transcribe(
    files: list[Path], words: SymbolTable, options: ScoreOptions
) -> dict[Point, Transcripts]:
    """The words of each lattice at each point of the grid."""
    grid = options.grid
    paths: dict[Point, Transcripts] = {point: {} for point in grid}
    with Progress("scoring") as progress:
        for file in files:
            for key, lattice in read_lattices(file):
                if key in paths[grid[0]]:
                    raise KjuicerError(f"{file}: '{key}' has a lattice already; decode again")
                try:
                    with located(f"{file}: {key}"):
                        for point in grid:
                            ids = _best_words(lattice, point, options)
                            paths[point][key] = [words.symbol(word) for word in ids]
                except UtteranceError as error:
                    logger.warning("%s", error)
                progress.advance()
    return paths


def _best_words(lattice: Lattice, point: Point, options: ScoreOptions) -> list[int]:
    scale, penalty = 1 / point[0], float(point[1])
    if options.decode_mbr:
        return lattice.add_penalty(penalty).prune(options.beam, scale).mbr(scale).words
    return lattice.best_path(scale, word_penalty=penalty).words


def _count(references: Transcripts, hypotheses: Transcripts) -> ErrorCounts:
    counts = ErrorCounts(absent=len(references.keys() - hypotheses.keys()))
    if counts.absent == len(references):
        raise KjuicerError("no hypothesis is left to score; check the WER filters in local/")
    for key in references.keys() & hypotheses.keys():
        counts.add(references[key], hypotheses[key])
    return counts


def _speakers(corpus: Corpus) -> dict[str, str]:
    """Transcripts alone are enough to score."""
    try:
        return corpus.speaker_of
    except KjuicerError as error:
        logger.warning("each utterance counts as its own speaker: %s", error)
        return {}


def _detail_files(best: Point, details: Details, interval: Interval) -> dict[str, str]:
    files = {
        "lmwt": f"{best[0]}\n",
        "wip": f"{best[1]}\n",
        "per_utt": details.per_utt(),
        "per_spk": details.per_spk(),
        "ops": details.ops(),
        "wer_bootci": interval.line(1) + "\n",
    }
    return {f"wer_details/{name}": text for name, text in files.items()}


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, text)


def _some(keys: list[str]) -> str:
    return ", ".join(keys[:5]) + ", ..." * (len(keys) > 5)


def _spell(transcripts: Transcripts) -> str:
    return "".join(" ".join([key, *words]) + "\n" for key, words in sorted(transcripts.items()))


def _is_executable(path: Path) -> bool:
    return path.is_file() and os.access(path, os.X_OK)


def _filtered(transcripts: Transcripts, name: str) -> Transcripts:
    """Pass transcripts through the recipe's filter in local/, if it has one."""
    for script in (Path("local", name), Path("local/wer_output_filter")):
        if _is_executable(script):
            text = _run_script([str(script)], _spell(transcripts)).decode(errors="replace")
            rows = [line.split() for line in text.split("\n")]
            return {row[0]: row[1:] for row in rows if row}
    return transcripts


def _run_script(command: list[str], text: str | None = None) -> bytes:
    if text is None:
        done = subprocess.run(command)
    else:
        done = subprocess.run(command, input=text.encode(), stdout=subprocess.PIPE)
    if done.returncode != 0:
        raise KjuicerError(f"{shlex.join(command)} failed with status {done.returncode}")
    return done.stdout


def has_recipe_scorer() -> bool:
    return _is_executable(Path("local/score.sh"))


def run_recipe_scorer(arguments: list[str]) -> None:
    _run_script(["local/score.sh", *arguments])
