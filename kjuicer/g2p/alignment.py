"""Dealing each word's phones to its letters, by expectation maximization.

A letter takes none, one or a few phones in a row. Such a pair is a *graphone*. Each has a
probability, which is estimated over all the ways to deal every word. Words with the same numbers of
letters and phones go through the forward-backward algorithm together, as arrays.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Graphone = tuple[str, tuple[str, ...]]

_ROUNDS = 8
_MOST_PHONES = 4
# A graphone of other than one phone starts out this much less likely, and stays so in the final
# choice. Else the first letter of "ck" may as well take the phones of the next syllable.
_UNEVEN = 0.3
_TINY = 1e-300


@dataclass
class _Group:
    """`graphones[k][word, i, j]` numbers letter i with the k phones from j on."""

    places: list[int]
    graphones: list[NDArray]

    @property
    def shape(self) -> tuple[int, ...]:
        """The words, their letters, and one more than their phones."""
        return self.graphones[0].shape


def aligned(entries: Sequence[tuple[str, Sequence[str]]]) -> list[list[Graphone]]:
    """The graphones of each entry, but for those that have too many phones for their letters."""
    ratios = [len(phones) / len(letters) for letters, phones in entries]
    most = int(np.clip(np.ceil(np.quantile(ratios, 0.99)), 2, _MOST_PHONES))
    groups, graphones = _grouped(entries, most)
    prior = np.array([_UNEVEN ** abs(len(phones) - 1) for _, phones in graphones])
    probabilities = prior / prior.sum()
    for _ in range(_ROUNDS):
        counts = np.zeros(len(graphones))
        for group in groups:
            _add_counts(group, probabilities, counts)
        probabilities = counts * prior / counts.sum()
    found = {}
    with np.errstate(divide="ignore"):
        for group in groups:
            for place, numbers in _best_ways(group, np.log(probabilities)):
                found[place] = [graphones[number] for number in numbers]
    return [found[place] for place in sorted(found)]


def _grouped(
    entries: Sequence[tuple[str, Sequence[str]]], most: int
) -> tuple[list[_Group], list[Graphone]]:
    letters = sorted({letter for word, _ in entries for letter in word})
    phones = ["", *sorted({phone for _, own in entries for phone in own})]
    letter_ids, phone_ids = ({x: n for n, x in enumerate(names)} for names in (letters, phones))
    by_shape = defaultdict(list)
    for place, (word, own) in enumerate(entries):
        if len(own) <= most * len(word):
            by_shape[len(word), len(own)].append(place)

    # A key has the letter and the phones as its digits.
    groups, base = [], len(phones)
    for (_, length), places in by_shape.items():
        spelled = np.array([[letter_ids[x] for x in entries[place][0]] for place in places])
        said = np.array([[phone_ids[x] for x in entries[place][1]] for place in places])
        runs = np.zeros((len(places), length + 1), np.int64)
        keys = []
        for size in range(min(most, length) + 1):
            keys.append(runs[:, None, :] * len(letters) + spelled[:, :, None])
            runs = runs[:, :-1] * base + said[:, size:]
        groups.append(_Group(places, keys))
    known = np.unique(np.concatenate([np.unique(k) for group in groups for k in group.graphones]))
    for group in groups:
        group.graphones = [np.searchsorted(known, k).astype(np.int32) for k in group.graphones]

    def graphone(key: int) -> Graphone:
        run, letter = divmod(key, len(letters))
        own = []
        while run:
            run, phone = divmod(run, base)
            own.append(phones[phone])
        return letters[letter], tuple(reversed(own))

    return groups, list(map(graphone, known.tolist()))


def _add_counts(group: _Group, probabilities: NDArray, counts: NDArray) -> None:
    words, letters, ends = group.shape
    chances = [probabilities[numbers] for numbers in group.graphones]
    forward, backward = np.zeros((2, words, letters + 1, ends))
    forward[:, 0, 0] = backward[:, -1, -1] = 1
    for i in range(letters):
        last = letters - 1 - i
        for size, chance in enumerate(chances):
            forward[:, i + 1, size:] += forward[:, i, : ends - size] * chance[:, i]
            backward[:, last, : ends - size] += backward[:, last + 1, size:] * chance[:, last]
    forward /= np.maximum(forward[:, -1:, -1:], _TINY)
    for size, (numbers, chance) in enumerate(zip(group.graphones, chances, strict=True)):
        shares = forward[:, :-1, : ends - size] * chance * backward[:, 1:, size:]
        np.add.at(counts, numbers.ravel(), shares.ravel())


def _best_ways(group: _Group, scores: NDArray) -> Iterator[tuple[int, list[int]]]:
    words, letters, ends = group.shape
    best = np.full((words, ends), -np.inf)
    best[:, 0] = 0
    sizes = np.zeros((letters, words, ends), np.int8)
    for i in range(letters):
        options = np.full((len(group.graphones), words, ends), -np.inf)
        for size, numbers in enumerate(group.graphones):
            options[size, :, size:] = best[:, : ends - size] + scores[numbers[:, i]]
        # Rounding lets ties fall the same way in every word: the earlier letter takes the phone.
        sizes[i], best = options.round(6).argmax(axis=0), options.max(axis=0)
    rows = np.flatnonzero(best[:, -1] > -np.inf)
    done = np.full(len(rows), ends - 1)
    chosen = np.zeros((len(rows), letters), int)
    for i in reversed(range(letters)):
        taken = sizes[i, rows, done]
        done -= taken
        for size, numbers in enumerate(group.graphones):
            is_this = taken == size
            chosen[is_this, i] = numbers[rows[is_this], i, done[is_this]]
    return zip((group.places[row] for row in rows), chosen.tolist(), strict=True)
