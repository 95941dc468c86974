"""Small random HTK systems, written as text by hand, and HTK's search worked out plainly."""

import itertools
import math
from pathlib import Path

import numpy as np

PHONES = ["a", "b", "c"]
# Homophones, prefixes, probabilities, output symbols, and pauses alone, inside and at the end.
DICTIONARY = [
    ("A", "A", 1.0, "a sp"),
    ("A", "A", 1.0, "a sil"),
    ("AB", "AB", 0.5, "a b sp"),
    ("AB", "AB", 0.25, "a c b sp"),
    ("ABB", "TWO", 1.0, "a b sp"),
    ("BCA", "BCA", 1.0, "b c a c"),
    ("UM", "", 1.0, "c sp sil"),
    ("CB", "CB", 1.0, "c b sp sp"),
]
INNER_PAUSE = [("C_A", "C_A", 1.0, "c sp a sp")]
# Which transitions there are: plain, with a skip, with two entries, with a way back, and a tee.
SHAPES = {
    "a": [[1], [1, 2], [2, 3]],
    "b": [[1], [1, 2, 3], [2, 3]],
    "c": [[1, 2], [1, 2], [2, 3]],
    "sil": [[1], [1, 2], [1, 2, 3]],
    "sp": [[1, 2], [1, 2]],
}


def numbers(values):
    return " ".join(f"{value:.9g}" for value in np.ravel(values))


def name_of(phone, left, right):
    return "+".join(["-".join([*left, phone]), *right])


class System:
    """`width` is the phones of context on the left and right. Features have one value."""

    def __init__(self, folder, width, cross_word, seed=0):
        self.folder, self.width, self.cross_word = Path(folder), width, cross_word
        self.rng = rng = np.random.default_rng(seed)
        self.entries = DICTIONARY + INNER_PAUSE * (cross_word or width == (0, 0))
        self.states = [(rng.dirichlet([5, 5]), rng.normal(0, 3, 2)) for _ in range(12)]
        text = ["~o <VecSize> 1 <USER>", '~v "unit" <Variance> 1 1.0']
        for number, (weights, means) in enumerate(self.states):
            text += [f'~u "mean{number}" <Mean> 1 {means[0]}', f"~m gauss{number}"]
            text += [f'~u "mean{number}" ~v "unit"', f'~s "state{number}" <NumMixes> 3']
            text += [f'<Mixture> 1 {weights[0]} ~m "gauss{number}" <Mixture> 3 {weights[1]}']
            text += [f'<Mean> 1 {means[1]} ~v "unit" <GConst> 1.8']
        physical = {}
        for phone, copy in itertools.product(SHAPES, range(4)):
            matrix = self._matrix(SHAPES[phone])
            if copy:  # The ways in are the phone's, and the rest are the model's.
                matrix[0] = physical[f"{phone}0"][1][0]
            states = rng.integers(len(self.states), size=len(matrix) - 2).tolist()
            physical[f"{phone}{copy}"] = states, matrix
            text += [f'~t "T{phone}{copy}" <TransP> {len(matrix)}\n{numbers(matrix)}']
            text += [f'~h "{phone}{copy}" <BeginHMM> <NumStates> {len(matrix)}']
            text += [f'<State> {i} ~s "state{state}"' for i, state in enumerate(states, 2)]
            text += [f'~t "T{phone}{copy}" <EndHMM>']
        self.tied = {"sil": "sil0", "sp": "sp0"}
        for phone, left, right in itertools.product(PHONES, *map(self._sides, width)):
            self.tied[name_of(phone, left, right)] = f"{phone}{rng.integers(4)}"
        self.models = {name: physical[target] for name, target in self.tied.items()}
        self.write("hmmdefs", text)
        self.write("tiedlist", map(" ".join, self.tied.items()))
        self.write("dict", (f"{w} [{out}] {p} {phones}" for w, out, p, phones in self.entries))

    def write(self, name, lines):
        (self.folder / name).write_text("".join(f"{line}\n" for line in lines))

    @property
    def arguments(self):
        lists = ["--tied-list", self.folder / "tiedlist", "--dictionary", self.folder / "dict"]
        return ["import-htk", *lists, self.folder / "hmmdefs", self.folder / "model"]

    def _matrix(self, shape):
        matrix = np.zeros((len(shape) + 1,) * 2)
        for row, targets in zip(matrix, shape, strict=False):
            row[targets] = self.rng.dirichlet([3] * len(targets))
        return matrix

    def _sides(self, width):
        if self.cross_word:
            return list(itertools.product([*PHONES, "sil"], repeat=width))
        return [side for n in range(width + 1) for side in itertools.product(PHONES, repeat=n)]

    def _expand(self, phones):
        """The model of each phone, in one word or else in the whole utterance."""
        names = []
        for place, phone in enumerate(phones):
            sides = []
            for side, width in zip(
                (phones[:place][::-1], phones[place + 1 :]), self.width, strict=True
            ):
                if self.cross_word:
                    sides.append([*(p for p in side if p != "sp"), "sil"][:width])
                else:
                    sides.append(list(itertools.takewhile(PHONES.__contains__, side))[:width])
            names.append(name_of(phone, sides[0][::-1], sides[1]) if phone in PHONES else phone)
        return names

    def _readings(self, words):
        """Each sequence of models, with its cost. Silence is optional at the edges."""
        choices = [[(p, s.split()) for w, _, p, s in self.entries if w == word] for word in words]
        edges = [(0.5, []), (0.5, ["sil"])], [(1, []), (1, ["sil"])]
        for chosen in itertools.product(edges[0], *choices, edges[1]):
            parts = [phones for _, phones in chosen]
            parts = [list(itertools.chain(*parts))] if self.cross_word else parts
            yield (
                [n for part in parts for n in self._expand(part)],
                -sum(math.log(p) for p, _ in chosen),
            )

    def features(self, words):
        """Two frames near a mean of each state of one reading."""
        readings = list(self._readings(words))
        names = readings[self.rng.integers(len(readings))][0]
        heard = [name for name in names if name != "sp" or self.rng.random() < 0.7]
        means = [self.states[state][1][0] for name in heard for state in self.models[name][0]]
        return self.rng.normal(np.repeat(means, 2), 0.3)[:, None].astype(np.float32)

    def cost(self, words, features):
        """Of the best path, by token passing through each model's own matrix."""
        scores = np.array(
            [
                np.log(np.exp(-((features - m) ** 2) / 2) @ w / math.sqrt(2 * math.pi))
                for w, m in self.states
            ]
        ).T
        best = math.inf
        for names, cost in self._readings(words):
            entering = np.append(0, np.full(len(features), -np.inf))  # Before each frame.
            for states, matrix in map(self.models.get, names):
                logs = np.log(matrix, out=np.full_like(matrix, -np.inf), where=matrix > 0)
                inside, leaving = np.full(len(states), -np.inf), entering + logs[0, -1]
                for frame, own in enumerate(scores[:, states]):
                    moves = np.append(entering[frame], inside)[:, None] + logs[:-1, 1:-1]
                    inside = moves.max(axis=0) + own
                    leaving[frame + 1] = max(leaving[frame + 1], (inside + logs[1:-1, -1]).max())
                entering = leaving
            best = min(best, cost - entering[-1])
        return best
