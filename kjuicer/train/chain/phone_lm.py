"""The phone LM of the denominator graph: a 4-gram with no smoothing, as Kaldi's has none.

Every history of two phones has a state. So do those histories of three that gain the most
likelihood by it; the others share the state of their last two phones. An n-gram that was never
seen has no arc, which keeps the graph small.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from kjuicer.fst.fst import Fst

_History = tuple[int, ...]
_EDGE = 0  # The start and the end of an utterance.


def phone_lm(sentences: Iterable[Sequence[int]], extra_states: int) -> Fst:
    """An acceptor of phones, with up to `extra_states` histories of three phones."""
    ngrams: Counter[_History] = Counter()
    for phones in sentences:
        padded = [_EDGE, _EDGE, _EDGE, *phones, _EDGE]
        ngrams.update(zip(padded, padded[1:], padded[2:], padded[3:], strict=False))
    kept = _best_histories(ngrams, extra_states)

    def state_of(history: _History) -> _History:
        return history if history in kept else history[-2:]

    counts: dict[_History, Counter[int]] = defaultdict(Counter)
    for ngram, count in ngrams.items():
        counts[state_of(ngram[:-1])][ngram[-1]] += count
    numbers = {history: number for number, history in enumerate(counts)}
    arcs, finals = [], {}
    for history, following in counts.items():
        total = sum(following.values())
        for phone, count in following.items():
            cost = math.log(total / count)
            if phone == _EDGE:
                finals[numbers[history]] = cost
            else:
                target = numbers[state_of((*history[-2:], phone))]
                arcs.append((numbers[history], target, phone, phone, cost))
    return Fst.from_arcs(arcs, finals, numbers[state_of((_EDGE,) * 3)])


def _best_histories(ngrams: Counter[_History], count: int) -> set[_History]:
    sums: Counter[_History] = Counter()  # Of each history of three phones, and of two.
    trigrams: Counter[_History] = Counter()
    for ngram, seen in ngrams.items():
        sums[ngram[:-1]] += seen
        sums[ngram[1:-1]] += seen
        trigrams[ngram[1:]] += seen
    gains: dict[_History, float] = defaultdict(float)
    for ngram, seen in ngrams.items():
        shorter = trigrams[ngram[1:]] / sums[ngram[1:-1]]
        gains[ngram[:-1]] += seen * math.log(seen / sums[ngram[:-1]] / shorter)
    best = sorted(gains, key=lambda history: -gains[history])[:count]
    return {history for history in best if gains[history] > 0}
