"""The scoring that ends each decode step."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from kjuicer.cli.command_line import parse
from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError, located
from kjuicer.log import logger
from kjuicer.options import Options, option
from kjuicer.steps.score import ScoreOptions, has_recipe_scorer, run_recipe_scorer, score


@dataclass(frozen=True, kw_only=True)
class ScoringOptions(Options):
    skip_scoring: bool = option(False, "Write the lattices only.")
    scoring_opts: str = option("", "Options for local/score.sh, or else for kjuicer score.")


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
    if has_recipe_scorer():
        arguments = ["--cmd", cmd or "run.pl", *words, str(data), str(graph_dir), str(decode_dir)]
        return lambda: run_recipe_scorer(arguments)
    with located("--scoring-opts"):
        grid = parse(words, "", [ScoreOptions()])[ScoreOptions]
    return lambda: print(score(data, graph_dir, decode_dir, grid))
