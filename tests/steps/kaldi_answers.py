"""Comparing a decode directory with Kaldi's stored answers."""

from kjuicer import read_lattices
from kjuicer.io.symbols import SymbolTable

SCALE = 0.083333


def table(path):
    return {key: rest for key, *rest in map(str.split, path.read_text().splitlines())}


def lattices_in(directory):
    return {k: v for file in sorted(directory.glob("lat.*.gz")) for k, v in read_lattices(file)}


def kaldi_paths(expected, prefix="best", scale=SCALE):
    """The words and total cost of each path."""
    texts, graph, acoustic = (
        table(expected / f"{prefix}.{name}") for name in ("txt", "graph_cost", "acoustic_cost")
    )
    return {k: (texts[k], float(graph[k][0]) + scale * float(acoustic[k][0])) for k in texts}


def count_same_best_paths(lattices, expected, words_file):
    words, same = SymbolTable.read(words_file), 0
    for key, (text, cost) in kaldi_paths(expected).items():
        best = lattices[key].best_path(SCALE)
        same += [words.symbol(w) for w in best.words] == text and abs(
            best.cost(SCALE) - cost
        ) < 0.05
    return same


def wer_in(path):
    return float(path.read_text().split()[1])
