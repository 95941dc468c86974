"""Where each word of a path starts and ends.

A graph's word labels drift from the words' frames, so the times come from the phones: by their
place in a word (phones/word_boundary.int), or else by the lexicon (phones/align_lexicon.int).
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path

from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.graph.optional_words import read_optional_words
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.streams import Source
from kjuicer.io.text import read_lines
from kjuicer.lattice.arcs import Hypothesis

POSITIONS = ("nonword", "begin", "end", "internal", "singleton")


def read_word_boundaries(path: Source) -> dict[int, str]:
    positions = {}
    for line in read_lines(path):
        fields = line.text.split()
        if len(fields) != 2 or fields[1] not in POSITIONS:
            raise line.error(f"expected a phone's number and one of {', '.join(POSITIONS)}")
        positions[line.to_int(fields[0])] = fields[1]
    return positions


def read_phone_list(path: Path) -> list[int]:
    """A file such as silence.csl, which has colons between its numbers."""
    return [line.to_int(field) for line in read_lines(path) for field in line.text.split(":")]


def read_align_lexicon(path: Path) -> dict[int, list[tuple[int, ...]]]:
    """The pronunciations of each word id. Word 0 is optional silence."""
    pronunciations: dict[int, list[tuple[int, ...]]] = {}
    for line in read_lines(path):
        numbers = [line.to_int(field) for field in line.text.split()]
        if len(numbers) < 3:
            raise line.error("expected a word's number twice, and then its phones")
        pronunciations.setdefault(numbers[0], []).append(tuple(numbers[2:]))
    return pronunciations


class WordTimer:
    """Times the words of paths through the graph in a graph or lang directory."""

    def __init__(
        self,
        directory: Path,
        transitions: TransitionModel,
        boundaries: Path | None = None,
        lexicon: Path | None = None,
    ) -> None:
        """A word_boundary.int or an align_lexicon.int may be given in place of the directory's."""
        self._phones_dir = directory / "phones"
        self._lexicon = lexicon
        self._transitions = transitions
        self._optional = read_optional_words(directory)
        boundaries = boundaries or self._phones_dir / "word_boundary.int"
        by_position = lexicon is None and boundaries.exists()
        self._positions = read_word_boundaries(boundaries) if by_position else None

    @classmethod
    def of_pronunciations(
        cls,
        pronunciations: Mapping[int, Sequence[tuple[int, ...]]],
        transitions: TransitionModel,
        source: Path,
    ) -> "WordTimer":
        """For the words of a dictionary, which has been read from `source`."""
        timer = cls(source, transitions, lexicon=source)
        timer.pronunciations = {word: list(ways) for word, ways in pronunciations.items()}
        return timer

    @cached_property
    def pronunciations(self) -> dict[int, list[tuple[int, ...]]]:
        path = self._lexicon or self._phones_dir / "align_lexicon.int"
        if not (self._lexicon or path.exists()):
            raise KjuicerError(
                f"{self._phones_dir}: word times need word_boundary.int or align_lexicon.int; "
                "copy them from the lang directory"
            )
        return read_align_lexicon(path)

    def frames(
        self, path: Hypothesis, added: Sequence[tuple[int, tuple[int, ...]]] = ()
    ) -> list[tuple[int, int]]:
        """The first frame of each word, and one past its last.

        In a partial result, a word whose phones have not begun has no frames. Nor has an optional
        word of a transcript that was passed over. `added` lists the word ids and phones that the
        graph has beyond its directory's lexicon.
        """
        segments = self._transitions.split_to_phones(path.alignment)
        phones = [phone for phone, _, _ in segments]
        passed = [(word, ()) for word in self._optional if word in path.words]
        if self._positions is None or passed:
            spans = self._match_lexicon(path.words, phones, [*added, *passed])
        else:
            spans = _split_at_boundaries([self._positions.get(p, "nonword") for p in phones])
            if len(spans) == len(path.words) + 2 and self._are_silent(phones, spans[0], spans[-1]):
                spans = spans[1:-1]  # A grammar's --silence-word is not output.
        spans = (spans + [(len(phones), len(phones))] * len(path.words))[: len(path.words)]
        starts = [start for _, start, _ in segments] + [len(path.alignment)]
        return [(starts[first], starts[end]) for first, end in spans]

    @cached_property
    def _silence(self) -> set[int]:
        path = self._phones_dir / "silence.csl"
        return set(read_phone_list(path) if path.exists() else ())

    def _are_silent(self, phones: list[int], *spans: tuple[int, int]) -> bool:
        return all(self._silence.issuperset(phones[first:end]) for first, end in spans)

    def _match_lexicon(
        self, words: Sequence[int], phones: list[int], added: Sequence[tuple[int, tuple[int, ...]]]
    ) -> list[tuple[int, int]]:
        # A search over (words done, phones done); each entry keeps the one that it came from.
        came_from = {(0, 0): (0, 0)}
        stack = [(0, 0)]
        while stack and (len(words), len(phones)) not in came_from:
            done, first = here = stack.pop()
            for step, word in enumerate([0, *words[done : done + 1]]):
                more = [spoken for number, spoken in added if number == word]
                for pronunciation in self.pronunciations.get(word, []) + more:
                    heard = tuple(phones[first : first + len(pronunciation)])
                    there = (done + step, first + len(heard))
                    if heard == pronunciation[: len(heard)] and there not in came_from:
                        came_from[there] = here
                        stack.append(there)
        here = max(came_from)
        if here[0] < len(words):
            raise UtteranceError(f"the phones do not spell the words in {self._phones_dir}")
        spans = []
        while here != (0, 0):
            before = came_from[here]
            spans += [(before[1], here[1])] * (here[0] - before[0])
            here = before
        return spans[::-1]


def _split_at_boundaries(positions: list[str]) -> list[tuple[int, int]]:
    spans: list[tuple[int, int]] = []
    for index, position in enumerate(positions):
        if position in ("begin", "singleton"):
            spans.append((index, index + 1))
        elif position != "nonword" and spans:
            spans[-1] = (spans[-1][0], index + 1)
    return spans
