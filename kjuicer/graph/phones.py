"""The phone set of a lang directory: word-position marks, phone lists and the usual topology."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

from kjuicer.graph.dictionary import Dictionary

POSITIONS = {"_B": "begin", "_E": "end", "_I": "internal", "_S": "singleton"}
# Cached, so that a large lexicon shares its strings.
_BEGIN, _END, _INTERNAL, _SINGLETON = (cache(f"{{}}{mark}".format) for mark in POSITIONS)


def mark_positions(phones: Sequence[str]) -> tuple[str, ...]:
    """A pronunciation with each phone marked by its position in the word."""
    if len(phones) == 1:
        return (_SINGLETON(phones[0]),)
    return (_BEGIN(phones[0]), *map(_INTERNAL, phones[1:-1]), _END(phones[-1]))


def unmarked(phone: str) -> str:
    return phone[:-2] if phone[-2:] in POSITIONS else phone


@dataclass(frozen=True)
class PhoneSet:
    """The phones of a dictionary, each with the variants that models tell apart."""

    dictionary: Dictionary
    position_dependent: bool

    def variants(self, phones: Iterable[str]) -> list[str]:
        """Silence also occurs between words, where it has no mark."""
        if not self.position_dependent:
            return list(phones)
        silent = _flat(self.dictionary.silence)
        return [p + mark for p in phones for mark in ("", *POSITIONS) if mark or p in silent]

    @property
    def silence(self) -> list[str]:
        return self.variants(_flat(self.dictionary.silence))

    @property
    def nonsilence(self) -> list[str]:
        return self.variants(_flat(self.dictionary.nonsilence))

    def sets(self, share_silence: bool) -> list[list[str]]:
        silence = [_flat(self.dictionary.silence)] if share_silence else self.dictionary.silence
        return [self.variants(group) for group in silence + self.dictionary.nonsilence]

    @property
    def questions(self) -> list[list[str]]:
        dictionary = self.dictionary
        questions = [self.variants(group) for group in dictionary.extra_questions]
        if self.position_dependent:
            questions += [[p + mark for p in _flat(dictionary.nonsilence)] for mark in POSITIONS]
            questions += [[p + m for p in _flat(dictionary.silence)] for m in ("", *POSITIONS)]
        return questions

    @property
    def word_boundaries(self) -> list[list[str]]:
        return [[p, POSITIONS.get(p[-2:], "nonword")] for p in self.silence + self.nonsilence]


def _flat(groups: list[list[str]]) -> list[str]:
    return [phone for group in groups for phone in group]


def topology_text(
    nonsilence: Sequence[int], silence: Sequence[int], num_nonsil_states: int, num_sil_states: int
) -> str:
    """Left-to-right HMMs for speech. Silence may move freely among its middle states."""

    def in_line(state: int) -> list[tuple[int, float]]:
        return [(state, 0.75), (state + 1, 0.25)]

    last = num_sil_states - 1
    free = [[(to + (state > 0), 1 / last) for to in range(last)] for state in range(last)]
    hmms = [
        (nonsilence, [in_line(state) for state in range(num_nonsil_states)]),
        (silence, [*free, in_line(last)]),
    ]
    lines = ["<Topology>"]
    for phones, states in hmms:
        lines += ["<TopologyEntry>", "<ForPhones>", " ".join(map(str, phones)), "</ForPhones>"]
        for state, transitions in enumerate(states):
            arcs = "".join(f"<Transition> {to} {p:.15g} " for to, p in transitions)
            lines.append(f"<State> {state} <PdfClass> {state} {arcs}</State>")
        lines += [f"<State> {len(states)} </State>", "</TopologyEntry>"]
    return "\n".join([*lines, "</Topology>", ""])
