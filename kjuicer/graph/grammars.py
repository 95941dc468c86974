"""Grammars that come from no LM file: the word loop, the unigram and the word-pair grammar."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np

from kjuicer import _core
from kjuicer.errors import KjuicerError
from kjuicer.fst.editing import ArcList, final_weights, with_field
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import connect, sort_arcs
from kjuicer.io.spelling import spelled_as
from kjuicer.io.streams import Source, describe
from kjuicer.io.text import Line, read_lines

EDGE = "SENTENCE-END"  # In a word-pair grammar, what comes before and after a sentence.


def word_loop(words: Collection[int]) -> Fst:
    """One or more words, all equally likely. After a word, the end is as likely as any word."""
    labels = sorted(set(words))
    if not labels:
        raise KjuicerError("a word loop needs at least one word")
    arcs, cost = ArcList(2), math.log(len(labels) + 1)
    arcs.add(0, 1, labels, labels, math.log(len(labels)))
    arcs.add(1, 1, labels, labels, cost)
    return arcs.fst({1: cost})


def unigram(sentences: Iterable[Sequence[int]]) -> Fst:
    """Any words, each as likely as in `sentences`. So is the end."""
    counts = Counter(word for sentence in sentences for word in (*sentence, 0))
    total, arcs = sum(counts.values()), ArcList(1)
    labels = sorted(counts.keys() - {0})
    arcs.add(0, 0, labels, labels, [math.log(total / counts[word]) for word in labels])
    return arcs.fst({0: math.log(total / counts[0])})


def word_pairs(followers: Mapping[int, Collection[int]]) -> Fst:
    """A word's followers are equally likely. Word 0 is the edge of the sentence."""
    states = {word: n for n, word in enumerate(sorted({0, *followers}))}
    arcs, finals = ArcList(len(states)), {}
    for word, after in followers.items():
        cost = math.log(max(len(set(after)), 1))
        labels = np.array([w for w in set(after) if w and w in states], np.int32)
        arcs.add(states[word], [states[w] for w in labels.tolist()], labels, labels, cost)
        if 0 in after:
            finals[states[word]] = cost
    grammar = connect(arcs.fst(finals))
    if grammar.start < 0:
        raise KjuicerError(f"the grammar has no sentence: none leads from >{EDGE} back to {EDGE}")
    return sort_arcs(grammar)


def read_word_pairs(name: Source) -> dict[str, list[str]]:
    """Read Resource Management's format: ``>WORD``, then the words that may follow it."""
    followers: dict[str, list[str]] = {}
    first_use: dict[str, Line] = {}
    current = None
    for line, field in _fields(name):
        if field.startswith(">") and len(field) > 1:
            current = followers.setdefault(field[1:], [])
        elif current is None:
            raise line.error(f"expected >WORD before its followers, found {field[:40]!r}")
        else:
            current.append(field)
            first_use.setdefault(field, line)
    if EDGE not in followers:
        raise KjuicerError(f"{describe(name)}: expected >{EDGE} and the words that may come first")
    spelling = spelled_as(followers)
    for word, line in first_use.items():
        if spelling(word) not in followers:
            raise line.error(f"nothing may follow '{word}'; add >{word} and its followers")
    return {word: list(map(spelling, after)) for word, after in followers.items()}


def _fields(name: Source) -> Iterator[tuple[Line, str]]:
    """The fields outside /* comments */."""
    in_comment = False
    for line in read_lines(name):
        for field in line.text.split():
            in_comment |= field.startswith("/*")
            if not in_comment:
                yield line, field
            in_comment &= not field.endswith("*/")


def mark_epsilons(grammar: Fst, label: int) -> Fst:
    """Give arcs with no input a disambiguation symbol, so that determinization keeps them.

    Removing them would copy all of a back-off state's arcs to each state that leads to it. A
    grammar with a cycle of them is left as it is, since the search is better off without those.
    """
    labels = grammar.arcs["ilabel"]
    if labels.all() or _core.epsilon_cycles(grammar.packed).max() >= 0:
        return grammar
    return with_field(grammar, "ilabel", np.where(labels == 0, label, labels))


def between_silences(grammar: Fst, silence_word: int) -> Fst:
    """Each sentence must start and end with a word, such as !SIL, which is not output."""
    arcs = ArcList(2)
    shift = arcs.add_fst(grammar)
    arcs.add(0, grammar.start + shift, silence_word)
    for state, cost in final_weights(grammar).items():
        arcs.add(state + shift, 1, silence_word, 0, cost)
    return sort_arcs(arcs.fst({1: 0.0}))
