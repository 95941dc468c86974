"""Keyword lists: a word or phrase a line, with ``= PHONES`` after it if the lexicon lacks it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from kjuicer.errors import KjuicerError
from kjuicer.g2p.lexicons import MOST_GUESSES, pronouncer_for, report_guesses
from kjuicer.g2p.model import Pronouncer
from kjuicer.graph.dictionary import RESERVED_WORDS, read_lexicon
from kjuicer.graph.phonetics import Phonetics
from kjuicer.io.spelling import normalized
from kjuicer.io.text import Line, read_lines
from kjuicer.methods.kws.phones import PhoneSet

_FAULTS_SHOWN = 20
_PROBABILITIES = {"lexiconp.txt": 1, "lexiconp_silprob.txt": 4}

Spelled = tuple[str, ...]
Word = tuple[tuple[int, ...], ...]  # Its pronunciations, as phone ids.


@dataclass(frozen=True)
class Keyword:
    """Each of `forms` is one way to say it: a sequence of words."""

    text: str
    forms: tuple[tuple[Word, ...], ...]

    @property
    def length(self) -> int:
        """Its fewest phones."""
        return min(sum(min(map(len, word)) for word in form) for form in self.forms)


def label_of(text: str) -> str:
    """A keyword as one field of a CTM file or a symbol table."""
    return "_".join(text.split())


def folded(text: str) -> str:
    """The form in which keywords are compared."""
    return normalized(text).casefold()


class Lexicon:
    """Pronunciations, read when first needed. A word's own letter case is preferred to others."""

    def __init__(self, path: Path | None, own: Phonetics | None = None) -> None:
        """They are those of the file, or else the system's `own`, or else there are none."""
        self.path = own.graph_dir if own else path
        self._own = own

    @cached_property
    def entries(self) -> list[tuple[str, Spelled]]:
        if self._own:
            return self._own.spelled_entries()
        if self.path is None:
            return []
        numbers = _PROBABILITIES.get(self.path.name, 0)
        return [entry[:2] for entry in read_lexicon(self.path, None, numbers)]

    @cached_property
    def _index(self) -> dict[str, list[tuple[str, Spelled]]]:
        index: dict[str, list[tuple[str, Spelled]]] = {}
        for entry in self.entries:
            index.setdefault(folded(entry[0]), []).append(entry)
        return index

    def pronounce(self, word: str) -> list[Spelled]:
        found = self._index.get(folded(word), [])
        same_case = [p for spelling, p in found if normalized(spelling) == normalized(word)]
        return same_case or [p for _, p in found]

    @cached_property
    def _pronouncer(self) -> Pronouncer:
        files = self._own.lexicon_files if self._own else [Path(self.path or "")]
        return pronouncer_for(files, lambda: self.entries)

    def guess(self, word: str) -> list[Spelled]:
        """From its spelling, if there is a lexicon to learn from."""
        ways = self._pronouncer(word, MOST_GUESSES) if self.path else []
        report_guesses({word: ways} if ways else {})
        return ways


def keyword_lines(keywords: str | Path | Iterable[str]) -> list[Line]:
    """The lines of a file, or of a list. Those that start with '# ' are comments."""
    if isinstance(keywords, str | Path):
        name, lines = str(keywords), list(read_lines(Path(keywords)))
    else:
        name = "keywords"
        lines = [Line(name, n, text.strip()) for n, text in enumerate(keywords, 1)]
    lines = [line for line in lines if line.text.split()[:1] not in ([], ["#"])]
    if not lines:
        raise KjuicerError(f"{name}: the list is empty; give a word or phrase on each line")
    return lines


def pronounced(lines: Iterable[Line], lexicon: Lexicon, phones: PhoneSet) -> list[Keyword]:
    """Lines that differ only in case are one keyword. All faulty lines are named in one error."""
    found: dict[str, Keyword] = {}
    faults = []
    for line in lines:
        try:
            text, form = _parse(line.text, lexicon, phones)
        except KjuicerError as error:
            faults.append(f"{line.place}: {error}")
            continue
        key = folded(label_of(text))
        known = found.get(key, Keyword(text, ()))
        found[key] = Keyword(known.text, tuple(dict.fromkeys((*known.forms, form))))
    if faults:
        more = [f"and {len(faults) - _FAULTS_SHOWN} more"] * (len(faults) > _FAULTS_SHOWN)
        raise KjuicerError("\n".join(faults[:_FAULTS_SHOWN] + more))
    return list(found.values())


def _parse(line: str, lexicon: Lexicon, phones: PhoneSet) -> tuple[str, tuple[Word, ...]]:
    written, inline, spelled = line.partition("=")
    text = " ".join(written.split())
    if not text or text in RESERVED_WORDS:
        raise KjuicerError(f"expected a word or phrase, found '{text}'")
    if inline:
        words = [[tuple(part.split())] for part in spelled.split("|")]
        if not all(word[0] for word in words):
            raise KjuicerError(f"'{text}' needs phones after '=', and on both sides of any '|'")
    else:
        words = [lexicon.pronounce(word) or lexicon.guess(word) for word in text.split()]
        if [] in words:
            place = f"it is not in {lexicon.path}" if lexicon.path else "there is no lexicon"
            raise KjuicerError(
                f"'{text.split()[words.index([])]}' has no pronunciation, as {place}; "
                f"write the line as '{text} = PHONE PHONE ...', or give a lexicon that has it"
            )
    return text, tuple(tuple(dict.fromkeys(_ids(text, p, phones) for p in word)) for word in words)


def _ids(text: str, spelled: Spelled, phones: PhoneSet) -> tuple[int, ...]:
    ids = phones.find(spelled)
    if not all(ids):
        raise KjuicerError(
            f"'{text}' has the phone '{spelled[ids.index(0)]}', which the model lacks; write the "
            f"line as '{text} = PHONE PHONE ...', from {' '.join(phones.names)}"
        )
    return ids
