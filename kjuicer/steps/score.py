"""Scoring a decode directory over a grid of weights, as steps/score_kaldi.sh does."""

import math
import os
import shlex
import subprocess
from dataclasses import dataclass
from pathlib import Path

from kjuicer.data.corpus import Corpus
from kjuicer.data.wer import ErrorCounts
from kjuicer.errors import KjuicerError, UtteranceError, located
from kjuicer.io.atomic import write_text
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.text import normalized
from kjuicer.lattice.files import read_lattices
from kjuicer.log import logger
from kjuicer.options import Options, option
from kjuicer.steps.decode_dir import lattice_files, remove_scores

Transcripts = dict[str, list[str]]
Point = tuple[int, str]  # An LM weight, and a word insertion penalty as the user spelled it.


@dataclass(frozen=True, kw_only=True)
class ScoreOptions(Options):
    min_lmwt: int = option(7, "The lowest LM weight to try.", minimum=1, maximum=1000)
    max_lmwt: int = option(17, "The highest LM weight to try.", minimum=1, maximum=1000)
    word_ins_penalty: str = option("0.0,0.5,1.0", "The word insertion penalties to try.")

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
    references = _filtered(Corpus(data).text, "wer_ref_filter")
    if not references:
        raise KjuicerError(f"{data}: there are no transcripts to score against")
    words = SymbolTable.read(lang_or_graph / "words.txt")
    grid = _best_paths(lattice_files(decode_dir), words, options.grid)
    absent = [key for key in references if key not in grid[options.grid[0]]]
    if len(absent) == len(references):
        raise KjuicerError(f"no utterance of {decode_dir} is in {data}; was other data decoded?")
    if absent:
        logger.warning(
            "%d utterances have no lattice and are not scored: %s", len(absent), _some(absent)
        )

    remove_scores(decode_dir)
    scoring = decode_dir / "scoring_kaldi"
    (scoring / "wer_details").mkdir(parents=True)
    write_text(scoring / "test_filt.txt", _spell(references))
    results = {}
    for (weight, penalty), unfiltered in grid.items():
        hypotheses = _filtered(unfiltered, "wer_hyp_filter")
        counts = results[weight, penalty] = ErrorCounts(absent=len(absent))
        for key in references.keys() & hypotheses.keys():
            counts.add(references[key], hypotheses[key])
        (scoring / f"penalty_{penalty}").mkdir(exist_ok=True)
        write_text(scoring / f"penalty_{penalty}" / f"{weight}.txt", _spell(hypotheses))
        write_text(decode_dir / f"wer_{weight}_{penalty}", counts.report())

    weight, penalty = best = min(results, key=lambda point: results[point].errors)
    line = f"{results[best].summary()} {decode_dir / f'wer_{weight}_{penalty}'}"
    write_text(scoring / "wer_details" / "lmwt", f"{weight}\n")
    write_text(scoring / "wer_details" / "wip", f"{penalty}\n")
    write_text(scoring / "best_wer", line + "\n")
    return line


def _best_paths(
    files: list[Path], words: SymbolTable, grid: list[Point]
) -> dict[Point, Transcripts]:
    paths: dict[Point, Transcripts] = {point: {} for point in grid}
    for file in files:
        for key, lattice in read_lattices(file):
            if key in paths[grid[0]]:
                raise KjuicerError(f"{file}: '{key}' has a lattice already; decode again")
            try:
                with located(f"{file}: {key}"):
                    for weight, penalty in grid:
                        best = lattice.best_path(1 / weight, word_penalty=float(penalty))
                        spelled = [normalized(words.symbol(word)) for word in best.words]
                        paths[weight, penalty][key] = spelled
            except UtteranceError as error:
                logger.warning("%s", error)
    return paths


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
            rows = [line.split() for line in normalized(text).split("\n")]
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
