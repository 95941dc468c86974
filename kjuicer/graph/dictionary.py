"""Pronouncing dictionaries: lexicon files, and the dict directory that holds one."""

import math
import re
import sys
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from kjuicer.errors import KjuicerError
from kjuicer.io.spelling import EitherForm, normalized, spelled_as
from kjuicer.io.streams import Source, describe
from kjuicer.io.text import Line, read_lines, space_name
from kjuicer.log import logger

RESERVED_WORDS = frozenset({"<eps>", "<s>", "</s>", "#0"})
_VARIANT = re.compile(r"(.+)\([0-9]+\)")
_COMMENT_MARKS = (";;;", "##", "# ")
# Each file of a dict directory, with how many numbers follow a word. The first one found is used.
_LEXICON_FILES = {"lexiconp_silprob.txt": 4, "lexiconp.txt": 1, "lexicon.txt": 0}
_IDEOGRAPHIC_SPACE = "\u3000"  # The ordinary space of Chinese and Japanese keyboards.
_NUMBER = re.compile(r"[0-9]*\.?[0-9]+(e-?[0-9]{1,2})?")
_MOST_NUMBERS = 4
_ROUNDING = 0.01
_QUIET = ("sil", "spn")
_EDGE_KEYS = ("<s>", "</s>_s", "</s>_n")


class Entry(NamedTuple):
    """One pronunciation of a word."""

    word: str
    phones: tuple[str, ...]
    probability: float = 1.0
    # The probability of silence after it, and its factors after silence and after a word.
    silence: tuple[float, ...] = ()


def read_lexicon(
    name: Source,
    phones: Collection[str] | None = None,
    numbers: int = 0,
    skipped: Collection[str] = (),
) -> list[Entry]:
    """Read lines of a word, `numbers` probabilities and phones, which must be among `phones`.

    CMUdict's comments are skipped, and its ``WORD(2)`` is another pronunciation of ``WORD``.
    As in the Montreal Forced Aligner's dictionaries, any line may have up to four decimal numbers,
    those of an `Entry`, among which 0 means that there is none. Words in `skipped` are left out.
    """
    known = None if phones is None else _Phones(phones)
    entries = [
        _parse_entry(line, known, numbers)
        for line in read_lines(name, words=False)
        if not line.text.startswith(_COMMENT_MARKS) or _is_hash_word(line, known, numbers)
        if not (skipped and line.text.split()[0] in skipped)
    ]
    if not entries:
        raise KjuicerError(f"{describe(name)}: the lexicon has no words")
    words = EitherForm({entry.word: None for entry in entries})
    unique: dict[tuple[str, tuple[str, ...]], Entry] = {}
    for entry in entries:
        variant = entry.word[-1] == ")" and _VARIANT.fullmatch(entry.word)
        if variant and variant[1] in words:
            entry = entry._replace(word=words.spelling(variant[1]))
        unique[entry[:2]] = max(unique.get(entry[:2], entry), entry)  # The likeliest.
    if repeats := len(entries) - len(unique):
        logger.warning("%s: ignoring %d repeated pronunciations", describe(name), repeats)
    return list(unique.values())


class _Phones(EitherForm[None]):
    """The phones of a dictionary's lists."""

    def __init__(self, phones: Collection[str]) -> None:
        super().__init__(dict.fromkeys(phones))
        self._exact = frozenset(phones)

    def spelled(self, phones: tuple[str, ...], line: Line) -> tuple[str, ...]:
        """The phones of a line, as the lists spell them."""
        if self._exact.issuperset(phones):
            return phones
        for phone in phones:
            if phone not in self:
                raise line.error(_unknown_phone(phone, self._exact))
        return tuple(map(self.spelling, phones))


def _check_spaces(line: Line, word: str) -> None:
    """Where a space that is not ASCII ends the word, the word may have been meant to go on."""
    first, *others = re.split(r"[ \t]+", line.text)
    if others and first.rstrip() != word and (space := first[len(word)]) != _IDEOGRAPHIC_SPACE:
        raise line.error(
            f"'{first}' has the space {space_name(space)}, which Kaldi allows in no word; "
            "replace it with _, or with a plain space if the word ends there"
        )


def _is_hash_word(line: Line, known: _Phones | None, numbers: int) -> bool:
    """Whether a line that starts like a comment spells out a word, such as '#'."""
    word, *fields = line.text.split()
    phones = fields[_count_numbers(line, fields, known, numbers) :]
    return word != ";;;" and bool(phones) and known is not None and all(p in known for p in phones)


def _count_numbers(line: Line, fields: list[str], known: _Phones | None, least: int) -> int:
    """A whole number may be a phone, as in SAMPA, unless the lists, tabs or a decimal tell."""
    count = least
    for place, field in enumerate(fields[least:_MOST_NUMBERS], least):
        if not _NUMBER.fullmatch(field) or (known is not None and field in known):
            break
        if "." in field or known is not None or f"\t{field}\t" in line.text:
            count = place + 1
    return count


def _parse_entry(line: Line, known: _Phones | None, least: int) -> Entry:
    word, *fields = line.text.split()
    if not line.text.isascii():
        _check_spaces(line, word)
    if "#" in fields:
        del fields[fields.index("#") :]
    numbers = _count_numbers(line, fields, known, least)
    phones = tuple(map(sys.intern, fields[numbers:]))
    if word in RESERVED_WORDS:
        raise line.error(f"'{word}' is reserved, and cannot be a word; remove the line")
    values = [line.to_float(field) for field in fields[:numbers]] if numbers else ()
    if not phones:
        raise line.error(f"'{word}' has no pronunciation")
    if known is not None:
        phones = known.spelled(phones, line)
    if not values:
        return Entry(word, phones)
    if least < _MOST_NUMBERS and numbers > least:
        return _aligner_entry(line, Entry(word, phones), list(values))
    if not 0 < values[0] <= 1:
        raise line.error(f"a probability must be above 0 and at most 1, not {fields[0]}")
    if values[1:] and not (values[1] < 1 and all(0 < v < math.inf for v in values[1:])):
        raise line.error("expected a probability of silence below 1, and two factors above 0")
    return Entry(word, phones, values[0], tuple(values[1:]))


def _aligner_entry(line: Line, entry: Entry, values: list[float]) -> Entry:
    """The Montreal Forced Aligner rounds to two decimals, so 0 and 1 may stand for near values."""
    if not all(0 <= value <= 1 for value in values[:2]):
        raise line.error(f"a probability must be from 0 to 1, not {max(values[:2]):g}")
    entry = entry._replace(probability=values[0] or _ROUNDING)
    if len(values) == 1:
        return entry
    pause, *factors = [*values[1:], 0, 0][:3]
    return entry._replace(silence=(min(pause, 1 - _ROUNDING), *(x or 1.0 for x in factors)))


def _unknown_phone(phone: str, known: frozenset[str]) -> str:
    message = f"phone '{phone}' is not in nonsilence_phones.txt or silence_phones.txt"
    if _NUMBER.fullmatch(phone):
        return f"{message}; up to {_MOST_NUMBERS} numbers may follow a word, before its phones"
    if phone.rstrip("012") in known:
        return f"{message}; remove the stress marks, or list the stressed phones"
    if phone.upper() in known or phone.lower() in known:
        return f"{message}; the letter case differs"
    return f"{message}; add it there, or correct the entry"


@dataclass(frozen=True)
class Dictionary:
    """Kaldi's dict directory. Phones on one line of a list share the root of a tree."""

    entries: list[Entry]
    silence: list[list[str]]
    nonsilence: list[list[str]]
    optional_silence: str
    extra_questions: list[list[str]]
    # From silprob.txt: the probability of silence at the start, and the factors for ending after
    # silence and after a word.
    edge_silence: tuple[float, ...] = ()

    @classmethod
    def read(cls, directory: Path, sil_prob: float = 0.5) -> "Dictionary":
        """`sil_prob` serves where a lexicon has probabilities of silence for only some places."""
        if (directory / "nonterminals.txt").exists():
            raise KjuicerError(
                f"{directory}/nonterminals.txt: grammar nonterminals are not supported; "
                "remove the file, and add words at run time to a graph from mkgraph --dynamic"
            )
        seen: dict[str, Line] = {}
        silence = _read_phone_list(directory / "silence_phones.txt", seen)
        optional = _read_optional_silence(directory / "optional_silence.txt", seen)
        nonsilence = _read_phone_list(directory / "nonsilence_phones.txt", seen)
        questions = _read_questions(directory / "extra_questions.txt", seen)
        entries = _read_entries(directory, seen)
        path = directory / "silprob.txt"
        edges: tuple[float, ...] = ()
        is_kaldis = (directory / "lexiconp_silprob.txt").exists()
        if is_kaldis or (path.exists() and any(entry.silence for entry in entries)):
            edges = _read_edge_silence(path)
        entries, edges = _with_all_silences(entries, edges, sil_prob)
        return cls(entries, silence, nonsilence, optional, questions, edges)

    @classmethod
    def of_lexicon(cls, path: Path, oov: str, sil_prob: float = 0.5) -> "Dictionary":
        """A lexicon alone, with the Montreal Forced Aligner's conventions.

        The phones sil and spn are silence and noise, and `oov` is noise unless the file has it.
        """
        entries = read_lexicon(path, skipped=RESERVED_WORDS)
        used = {normalized(phone): phone for entry in entries[::-1] for phone in entry.phones}
        if any(phone != used[normalized(phone)] for entry in entries for phone in entry.phones):
            spell = spelled_as(used.values())
            entries = [e._replace(phones=tuple(map(spell, e.phones))) for e in entries]
        for phone in used:
            if phone == "<eps>" or phone.startswith("#"):
                raise KjuicerError(f"{path}: '{phone}' is reserved, and cannot be a phone")
        pause, noise = (p.upper() if p.upper() in used and p not in used else p for p in _QUIET)
        if normalized(oov) not in {normalized(entry.word) for entry in entries}:
            if oov.split() != [oov] or oov in RESERVED_WORDS:
                raise KjuicerError(f"{oov!r} cannot be the OOV word; use one like <unk>")
            entries.append(Entry(oov, (noise,)))
        nonsilence = [[phone] for phone in sorted(set(used.values()) - {pause, noise})]
        if not nonsilence:
            raise KjuicerError(f"{path}: the lexicon has no phones but {pause} and {noise}")
        entries, edges = _with_all_silences(entries, (), sil_prob)
        return cls(entries, [[pause], [noise]], nonsilence, pause, [], edges)


def _with_all_silences(
    entries: list[Entry], edges: tuple[float, ...], sil_prob: float
) -> tuple[list[Entry], tuple[float, ...]]:
    """If any entry has a probability of silence, all need one, and so do a sentence's edges."""
    if not any(entry.silence for entry in entries):
        return entries, ()
    if sil_prob == 0:
        return [entry._replace(silence=()) for entry in entries], edges
    usual = (sil_prob, 1.0, 1.0)
    silences = (entry.silence or usual for entry in entries)
    return [
        entry._replace(silence=(pause or sil_prob, *factors))
        for entry, (pause, *factors) in zip(entries, silences, strict=True)
    ], edges or usual


def _read_phone_list(path: Path, seen: dict[str, Line]) -> list[list[str]]:
    groups = []
    for line in read_lines(path):
        groups.append(line.text.split())
        for phone in groups[-1]:
            if earlier := EitherForm(seen).get(phone):
                raise line.error(f"phone '{phone}' is already at {earlier.place}; remove one")
            if phone == "<eps>" or phone.startswith("#"):
                raise line.error(f"'{phone}' is reserved, and cannot be a phone; rename it")
            seen[phone] = line
    if not groups:
        raise KjuicerError(f"{path}: expected at least one phone")
    return groups


def _read_optional_silence(path: Path, silence: Collection[str]) -> str:
    lines = list(read_lines(path))
    if len(lines) != 1 or lines[0].text not in _Phones(silence):
        raise KjuicerError(
            f"{path}: expected one phone of silence_phones.txt; "
            "for no optional silence, name one all the same and use --sil-prob 0"
        )
    return spelled_as(silence)(lines[0].text)


def _read_questions(path: Path, phones: Collection[str]) -> list[list[str]]:
    lines = list(read_lines(path)) if path.exists() else []
    known = _Phones(phones)
    return [list(known.spelled(tuple(line.text.split()), line)) for line in lines]


def _read_entries(directory: Path, phones: Collection[str]) -> list[Entry]:
    """The richest lexicon. One that is out of step with another was left by an earlier run."""
    names = [name for name in _LEXICON_FILES if (directory / name).exists()] or ["lexicon.txt"]
    first, *others = (read_lexicon(directory / n, phones, _LEXICON_FILES[n]) for n in names)
    for name, other in zip(names[1:], others, strict=True):
        ours, theirs = ({(normalized(e.word), e.phones) for e in x} for x in (first, other))
        if differing := ours ^ theirs:
            raise KjuicerError(
                f"{directory}: {names[0]} and {name} differ, as in the word "
                f"'{min(differing)[0]}'; remove the one that is out of date"
            )
    return first


def _read_edge_silence(path: Path) -> tuple[float, ...]:
    values = {}
    for line in read_lines(path):
        key, *rest = line.text.split()
        values[key] = line.to_float(" ".join(rest))
        if not 0 < values[key] < (1 if key == "<s>" else math.inf):
            raise line.error(f"the value of '{key}' is out of range")
    if missing := [key for key in _EDGE_KEYS if key not in values]:
        raise KjuicerError(f"{path}: expected a line for '{missing[0]}'")
    return tuple(values[key] for key in _EDGE_KEYS)
