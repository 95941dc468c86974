"""Choosing the LM weight and the word bonus on development data, by rescoring lattices."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import kaldialign
import numpy as np

from kjuicer.asr.result import Result
from kjuicer.search.ctc.options import CtcOptions
from kjuicer.search.ctc.tokens import UNSPACED

Decode = Callable[[CtcOptions], Sequence[Result | None]]

_WEIGHT_FACTORS = (0.3, 0.45, 0.6, 0.8, 1.0, 1.2, 1.5, 2.0)
_BONUS_CHANGES = (-3.0, -2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0, 3.0)
_MOST_ROUNDS = 3


@dataclass(frozen=True)
class Tuning:
    """The best `lm_weight` and `word_bonus`, with the `wer` in percent, and `wer_before`."""

    lm_weight: float
    word_bonus: float
    wer: float
    wer_before: float


def units(text: str) -> list[str]:
    """What errors are counted in: words, or the characters of a script with no spaces."""
    return re.sub(UNSPACED, r" \g<0> ", text).split()


def tune(decode: Decode, references: Sequence[list[str]], options: CtcOptions) -> Tuning:
    """Each round rescores on a grid around the values so far, and then decodes at the best.

    A lattice has only what the search kept, so a step is taken only if decoding confirms it.
    """

    def decoded(options: CtcOptions) -> tuple[int, Sequence[Result | None]]:
        results = decode(replace(options, lattice_beam=max(options.lattice_beam, options.beam)))
        texts = [result.text if result else "" for result in results]
        return sum(map(_errors, references, texts)), results

    errors, results = decoded(options)
    before = errors
    for _ in range(_MOST_ROUNDS):
        grid = [
            (round(options.lm_weight * factor, 4), options.word_bonus + change)
            for factor in _WEIGHT_FACTORS
            for change in _BONUS_CHANGES
        ]
        grid.sort(key=lambda point: _distance(point, options))  # Of ties, the nearest wins.
        totals = np.zeros(len(grid), int)
        for reference, result in zip(references, results, strict=True):
            if result is not None:
                totals += _rescored_errors(result, reference, options, grid)
        weight, bonus = grid[int(totals.argmin())]
        proposal = replace(options, lm_weight=weight, word_bonus=bonus)
        if proposal == options or (trial := decoded(proposal))[0] >= errors:
            break
        options, (errors, results) = proposal, trial
    percent = 100 / sum(map(len, references))
    return Tuning(options.lm_weight, options.word_bonus, errors * percent, before * percent)


def _distance(point: tuple[float, float], options: CtcOptions) -> float:
    return abs(np.log(point[0] / options.lm_weight)) + abs(point[1] - options.word_bonus) / 4


def _errors(reference: list[str], text: str) -> int:
    heard = units(text)
    return int(kaldialign.edit_distance(reference, heard)["total"]) if reference else len(heard)


def _rescored_errors(
    result: Result, reference: list[str], options: CtcOptions, grid: Sequence[tuple[float, float]]
) -> list[int]:
    paid = options.word_bonus / options.lm_weight  # It is in the lattice's graph costs.
    paths = [
        tuple(result.lattice.best_path(1 / weight, word_penalty=paid - bonus / weight).words)
        for weight, bonus in grid
    ]
    errors = {
        path: _errors(reference, " ".join(result.spellings[word] for word in path))
        for path in set(paths)
    }
    return [errors[path] for path in paths]
