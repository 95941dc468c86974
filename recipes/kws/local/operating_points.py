"""The paper's figures 3 and 4, as a table. Usage: operating_points.py DATA MODEL_OUT BASELINE_OUT

The difference is the model's true positive rate less the baseline's at the same false positive
rate, which is read off the straight lines between the baseline's points.
"""

import sys
from pathlib import Path

import numpy as np
from sweep import TRADE_OFFS

from kjuicer.methods.kws.score_step import evaluate


def points(data: str, out: str) -> np.ndarray:
    """The true and false positive rates of the best paths, in percent."""
    systems = evaluate(Path(data), [Path(f"{out}_a{a}") for a in TRADE_OFFS], None)
    return 100 * np.array([system.rates(0.5)[:2] for system in systems.values()])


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
