"""The scoring that ends each decode step."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from kjuicer.cli.command_line import parse
from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError, located
from kjuicer.interop.kaldi.survey import Survey, search_path
from kjuicer.log import logger
from kjuicer.options import Options, option
from kjuicer.steps.score import ScoreOptions, has_recipe_scorer, run_recipe_scorer, score


@dataclass(frozen=True, kw_only=True)
class ScoringOptions(Options):
    skip_scoring: bool = option(False, "Write the lattices only.")
    scoring_opts: str = option("", "Options for local/score.sh, or else for kjuicer score.")


@dataclass(frozen=True, kw_only=True)
class ScoreScriptOptions(Options):
    cmd: str = option("run.pl", "No effect: scoring is quick, and runs in this process.")
    iter: str = option("final", "No effect, as in Kaldi.")
    stage: int = option(0, "No effect: every stage runs.")


def split_options(text: str) -> list[str]:
    """The words of an option that holds options."""
    try:
        return shlex.split(text)
    except ValueError as error:
        raise KjuicerError(f"{text}: {str(error).lower()}") from None


def prepare_scoring(
    data: Path, graph_dir: Path, decode_dir: Path, options: ScoringOptions, cmd: str
) -> Callable[[], None]:
    """Check the options now, before the long work, and return the function that scores."""
    if options.skip_scoring:
        return lambda: None
    if not Corpus(data).text:
        return lambda: logger.info("Not scoring, because %s has no transcripts", data)
    words = split_options(options.scoring_opts)
    places = (data, graph_dir, decode_dir)
    if has_recipe_scorer():
        arguments = ["--cmd", cmd or "run.pl", *words, *map(str, places)]
        return lambda: _score_by_recipe(arguments, lambda: _own_scorer(words, *places)())
    return _own_scorer(words, *places)


def _own_scorer(words: list[str], *places: Path) -> Callable[[], None]:
    data, graph_dir, decode_dir = places
    with located("--scoring-opts"):
        grid = parse(words, "", [ScoreOptions(), ScoreScriptOptions()])[ScoreOptions]
    return lambda: print(score(data, graph_dir, decode_dir, grid))


def _score_by_recipe(arguments: list[str], otherwise: Callable[[], None]) -> None:
    """Only a failure for want of Kaldi is made up for. Any other is the user's to see."""
    try:
        run_recipe_scorer(arguments)
    except KjuicerError:
        if (path := search_path(Path())) is None:
            reason = "the recipe's path.sh stops it"
        elif missing := Survey(Path(), path).missing_below("local/score.sh"):
            reason = f"there is no {missing[0]}"
        else:
            raise
        logger.warning(
            "local/score.sh cannot run, since %s. Scoring with kjuicer score instead, which lacks "
            "any filters inside that script; after kjuicer link-recipe, the script itself runs",
            reason,
        )
        otherwise()
