"""The paper's figures 3 and 4, as a table. Usage: operating_points.py DATA MODEL_OUT BASELINE_OUT

The difference is the model's true positive rate less the baseline's at the same false positive
rate, which is read off the straight lines between the baseline's points.
"""

import sys
from pathlib import Path

import numpy as np
from preparation import read_lines, read_table

TRADE_OFFS = (0, 1, 2, 3, 5, 10)  # As in run.sh.
BEST_PATH = 0.5  # The least confidence of a hit on it.


def rates(texts: dict[str, str], out: Path) -> tuple[float, float]:
    """In percent. A trial is an utterance and a keyword, as for kjuicer score-spots."""
    keywords = read_table(out / "words.txt").keys() - {"<eps>"}
    said = {(name, word) for name, text in texts.items() for word in keywords & set(text.split())}
    hits = map(str.split, read_lines(out / "hits.ctm"))
    found = {(name, word) for name, *_, word, confidence in hits if float(confidence) >= BEST_PATH}
    negatives = len(texts) * len(keywords) - len(said)
    return 100 * (len(found & said) / len(said)), 100 * (len(found - said) / negatives)


def points(data: str, out: str) -> np.ndarray:
    """The true and false positive rates of the best paths, at each trade-off."""
    texts = read_table(Path(data, "text"))
    return np.array([rates(texts, Path(f"{out}_a{a}")) for a in TRADE_OFFS])


def main(data: str, model: str, baseline: str) -> None:
    ours, theirs = points(data, model), points(data, baseline)
    names = Path(model).name, Path(baseline).name
    print("| a | {} TPR (%) | FPR (%) | {} TPR (%) | FPR (%) | Difference |".format(*names))
    print("| --- " * 6 + "|")
    for a, (true, false), other in zip(TRADE_OFFS, ours, theirs, strict=True):
        level = np.interp(false, theirs[:, 1], theirs[:, 0], np.nan, np.nan)
        gain = "" if np.isnan(level) else f"{true - level:+.1f}"
        print(f"| {a} | {true:.1f} | {false:.2f} | {other[0]:.1f} | {other[1]:.2f} | {gain} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
