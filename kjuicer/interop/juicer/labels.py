"""Timed words or models, spelled as Kaldi's text, NIST's CTM or HTK's master label file."""

from collections.abc import Sequence
from typing import NamedTuple

from kjuicer.interop.htk.text import quoted

MLF_HEADER = "#!MLF!#\n"
_HTK_UNITS_A_SECOND = 10_000_000


class Label(NamedTuple):
    """Times are in seconds. `word` is the word that starts with this model, if one does."""

    name: str
    start: float
    end: float
    score: float | None = None
    word: str | None = None


def spell_text(utterance: str, names: Sequence[str]) -> str:
    return " ".join([utterance, *names]) + "\n"


def spell_ctm(utterance: str, labels: Sequence[Label]) -> str:
    return "".join(
        f"{utterance} 1 {start:.3f} {end - start:.3f} {name}{_score(score)}\n"
        for name, start, end, score, _ in labels
    )


def spell_mlf(utterance: str, labels: Sequence[Label]) -> str:
    """One entry of a file that starts with `MLF_HEADER`."""
    lines = [quoted(f"*/{utterance}.rec", always=True)]
    for name, start, end, score, word in labels:
        times = " ".join(str(round(time * _HTK_UNITS_A_SECOND)) for time in (start, end))
        lines.append(f"{times} {_mlf_name(name)}{_score(score)}")
        lines[-1] += f" {_mlf_name(word)}" if word else ""
    return "\n".join([*lines, ".", ""])


def _mlf_name(name: str) -> str:
    """In quotes if it could pass for a time or a score."""
    return quoted(name, always=name.lstrip("+-.")[:1].isdigit())


def _score(score: float | None) -> str:
    return "" if score is None else f" {score:.4f}"
