"""Writing timed words or models as HTK's master label file."""

from collections.abc import Mapping, Sequence

from kjuicer.interop.htk.text import quoted
from kjuicer.io.words import Word

MLF_HEADER = "#!MLF!#\n"
_HTK_UNITS_A_SECOND = 10_000_000


def mlf_entry(utterance: str, labels: Sequence[Word], words: Mapping[float, str]) -> str:
    """One entry of a file that starts with `MLF_HEADER`.

    If the labels are models, `words` has the word that starts at each time where one does.
    """
    lines = [quoted(f"*/{utterance}.rec", always=True)]
    for label in labels:
        fields = [str(round(time * _HTK_UNITS_A_SECOND)) for time in (label.start, label.end)]
        fields.append(_name(label.text))
        if label.confidence is not None:
            fields.append(f"{label.confidence:.4f}")
        if label.start in words:
            fields.append(_name(words[label.start]))
        lines.append(" ".join(fields))
    return "\n".join([*lines, ".", ""])


def _name(name: str) -> str:
    """In quotes if it could pass for a time or a score."""
    return quoted(name, always=name.lstrip("+-.")[:1].isdigit())
