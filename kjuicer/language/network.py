"""A grammar's rules as one network of words, which is searched and then tells what a result means.

Each reference is replaced by a copy of its rule. A rule that refers to itself as its very last or
very first part becomes a loop; no network can hold any other recursion. Arcs with no word may have
a *mark*, which opens or closes a rule, a slot or a value, or says which written word was just read.
"""

import heapq
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from kjuicer.errors import KjuicerError
from kjuicer.language.expansions import (
    Choice,
    Dictation,
    Expansion,
    Reference,
    Repeat,
    RuleSet,
    Series,
    Tagged,
    Text,
    Valued,
    parts_of,
)
from kjuicer.language.readings import Reading

MOST_WORDS = 2_000_000  # With each reference replaced by its rule.
ANY_WORD = "<dictation>"
_START, _END = 0, 1

# A system's readings of a written word, as `Wording.readings` gives them.
Reader = Callable[[str], Sequence[Reading]]


class _Mark(NamedTuple):
    kind: str  # "rule", "open" or "close".
    about: Any  # The rule's name, or the `Tagged` or `Valued`.


class _Said(NamedTuple):
    """On the last arc of a reading: how its words were written, and how many they are."""

    written: str
    length: int


class Arc(NamedTuple):
    next: int
    cost: float = 0.0
    note: _Mark | _Said | None = None


class WrittenWord(NamedTuple):
    """As the grammar has it. It stands for the words `first` to `end` of the path."""

    text: str
    first: int
    end: int


@dataclass
class Meaning:
    words: list[WrittenWord]
    rule: str | None = None
    slots: dict[str, Any] = field(default_factory=dict)


class _Copy(NamedTuple):
    """A rule whose copy is being made, and whether the present part is at the copy's edges."""

    name: str
    start: int
    end: int
    is_first: bool = True
    is_last: bool = True


class Network:
    """It goes from state 0 to state 1.

    Attributes:
        arcs: for each state, the arcs of each word. The word "" is none, and `ANY_WORD` is any.
    """

    def __init__(self, rules: RuleSet, read: Reader, or_silence: bool = True) -> None:
        self.name = rules.name
        self.arcs: list[dict[str, list[Arc]]] = [{}, {}]
        self._rules = rules.rules
        self._read = read
        self._num_arcs = 0
        if or_silence:
            self._add_arc(_START, "", Arc(_END))
        try:
            sizes: dict[str, int] = {}
            self._check_size(sum(self._size(self._rules[name], sizes) for name in rules.public))
            for name, title in rules.public.items():
                start = self._step(_START, note=_Mark("rule", title))
                self._add_rule(name, start, _END, ())
        except RecursionError:
            raise KjuicerError(f"{self.name}: its rules are nested too deeply") from None

    def _size(self, expansion: Expansion, sizes: dict[str, int]) -> int:
        if isinstance(expansion, Text):
            return max(len(expansion.words), 1)
        if isinstance(expansion, Reference):
            if expansion.name not in sizes:
                sizes[expansion.name] = 1  # For a reference from inside itself.
                sizes[expansion.name] = self._size(self._rules[expansion.name], sizes)
            return sizes[expansion.name]
        return 1 + sum(self._size(part, sizes) for part in parts_of(expansion))

    def _check_size(self, size: int) -> None:
        if size > MOST_WORDS:
            raise KjuicerError(
                f"{self.name}: with each reference replaced by its rule it has over {MOST_WORDS:,} "
                "words; use a repeat in place of many references, or an LM"
            )

    def _state(self) -> int:
        self.arcs.append({})
        return len(self.arcs) - 1

    def _add_arc(self, source: int, word: str, arc: Arc) -> None:
        self._num_arcs += 1
        self._check_size(self._num_arcs // 4)  # Recursion can make more than `_size` foresees.
        self.arcs[source].setdefault(word, []).append(arc)

    def _step(self, source: int, word: str = "", cost: float = 0.0, note: Any = None) -> int:
        target = self._state()
        self._add_arc(source, word, Arc(target, cost, note))
        return target

    def _add_rule(self, name: str, source: int, target: int, copies: tuple[_Copy, ...]) -> None:
        start, end = self._step(source), self._state()
        self._add_arc(end, "", Arc(target))
        self._add(self._rules[name], start, end, (*copies, _Copy(name, start, end)))

    def _add(self, part: Expansion, source: int, target: int, copies: tuple[_Copy, ...]) -> None:
        """No arc that it adds leads into `source` or out of `target`, so others may share them."""
        if isinstance(part, Text):
            with suppress(KjuicerError) if part.is_built_in else nullcontext():
                self._add_text(part.words, source, target)
        elif isinstance(part, Reference):
            self._add_reference(part, source, target, copies)
        elif isinstance(part, Choice):
            for place, option in enumerate(part.options):
                cost = part.costs[place] if part.costs else 0.0
                if cost < math.inf:
                    start = self._step(source, cost=cost) if cost else source
                    self._add(option, start, target, copies)
        elif isinstance(part, Series):
            for place, item in enumerate(part.parts):
                is_last = place == len(part.parts) - 1
                after = target if is_last else self._state()
                self._add(item, source, after, _narrowed(copies, place == 0, is_last))
                source = after
        elif isinstance(part, Dictation):
            inside = self._step(source, ANY_WORD)
            self._add_arc(inside, ANY_WORD, Arc(inside))
            self._add_arc(inside, "", Arc(target))
        else:
            is_repeat = isinstance(part, Repeat)
            start = self._step(source, note=None if is_repeat else _Mark("open", part))
            end = self._state()
            self._add(part.part, start, end, _narrowed(copies, False, False))
            self._add_arc(end, "", Arc(target, note=None if is_repeat else _Mark("close", part)))
            if is_repeat:
                self._add_arc(end, "", Arc(start))

    def _add_text(self, words: Sequence[str], source: int, target: int) -> None:
        if not words:
            self._add_arc(source, "", Arc(target))
        for place, written in enumerate(words, 1):
            after = target if place == len(words) else self._state()
            for reading in self._read(written):
                state = source
                for word in reading[:-1]:
                    state = self._step(state, word)
                said = _Said(written, len(reading)) if reading else None
                self._add_arc(state, reading[-1] if reading else "", Arc(after, note=said))
            source = after

    def _add_reference(
        self, reference: Reference, source: int, target: int, copies: tuple[_Copy, ...]
    ) -> None:
        copy = next((copy for copy in copies if copy.name == reference.name), None)
        if copy is None:
            self._add_rule(reference.name, source, target, copies)
        elif copy.is_last:
            self._add_arc(source, "", Arc(copy.start))
        elif copy.is_first:
            self._add_arc(copy.end, "", Arc(target))
        else:
            raise reference.place.error(
                f"<{reference.name.rpartition('.')[2]}> is inside itself, which no FST can hold; "
                "a rule may have itself only as its first or last part, with no tag or repeat"
            )

    def meaning(self, words: Sequence[str], spellings: Mapping[str, str]) -> Meaning | None:
        """That of the cheapest path with these words, or None if there is no such path.

        Of paths that tie, that with the fewest dictated words wins, and then the earliest option.
        A dictated word is written as `spellings` has it.
        """
        # Each entry has a path's cost and dictated words, its place in line, and its end and notes.
        queue: list[tuple[float, int, int, int, int, Any]] = [(0.0, 0, 0, 0, _START, None)]
        done = set()
        order = 0
        while queue:
            cost, dictated, _, count, state, notes = heapq.heappop(queue)
            if (count, state) in done:
                continue
            if (count, state) == (len(words), _END):
                return _meaning_of(notes)
            done.add((count, state))
            labels = ["", words[count], ANY_WORD] if count < len(words) else [""]
            steps = [(label, arc) for label in labels for arc in self.arcs[state].get(label, ())]
            for label, arc in reversed(steps):  # The latest in line goes first: depth first.
                is_dictated = label == ANY_WORD
                note = arc.note
                if is_dictated:
                    note = _Said(spellings.get(words[count], words[count]), 1)
                after = count + bool(label)
                order -= 1
                rank = cost + arc.cost, dictated + is_dictated, order
                heapq.heappush(
                    queue, (*rank, after, arc.next, (note, after, notes) if note else notes)
                )
        return None


def _narrowed(copies: tuple[_Copy, ...], is_first: bool, is_last: bool) -> tuple[_Copy, ...]:
    return tuple(
        copy._replace(is_first=copy.is_first and is_first, is_last=copy.is_last and is_last)
        for copy in copies
    )


def _meaning_of(linked: Any) -> Meaning:
    """`linked` is a path's last note, the words before it, and the same for the note before."""
    notes = []
    while linked:
        note, count, linked = linked
        notes.append((note, count))
    meaning = Meaning([])
    opened: list[int] = []
    values: dict[tuple[int, int], Any] = {}  # By the written words that each covers.
    slots: dict[str, list[Any]] = {}
    for note, count in reversed(notes):
        if isinstance(note, _Said):
            meaning.words.append(WrittenWord(note.written, count - note.length, count))
        elif note.kind == "rule":
            meaning.rule = note.about
        elif note.kind == "open":
            opened.append(len(meaning.words))
        else:
            span = opened.pop(), len(meaning.words)
            texts = [word.text for word in meaning.words[span[0] :]]
            if isinstance(note.about, Valued):
                values[span] = note.about.read(texts) if note.about.read else note.about.value
            elif texts and isinstance(note.about, Tagged):
                slots.setdefault(note.about.name, []).append(values.get(span, " ".join(texts)))
    meaning.slots = {name: own[0] if len(own) == 1 else own for name, own in slots.items()}
    return meaning if meaning.words else Meaning([])
