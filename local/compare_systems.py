"""Print the test WER of each system, and a paired bootstrap interval against the first one.

Each NAME stands for the scored decode directories NAME_dev and NAME_test. The LM weight and the
insertion penalty are the best on dev. An utterance without a lattice counts as all deleted.
"""

import sys
from pathlib import Path

import numpy as np
from preparation import read_table

from kjuicer import KjuicerError, wer

RESAMPLES = 10_000


def tuned(name: str) -> tuple[dict[str, str], str]:
    """The test hypotheses, and what to say of where they come from."""
    best = Path(f"{name}_dev/scoring_kaldi/best_wer").read_text(encoding="utf-8").strip()
    weight, penalty = best.split("_")[-2:]
    hypotheses = read_table(Path(f"{name}_test/scoring_kaldi/penalty_{penalty}/{weight}.txt"))
    return hypotheses, f"{name}_test/wer_{weight}_{penalty} dev {best.split()[1]}"


def change(references: list[str], baseline: list[str], system: list[str]) -> str:
    """The system's WER less the baseline's, over resamples of the utterances."""
    counts = [
        [len(text.split()), wer(text, first).errors, wer(text, second).errors]
        for text, first, second in zip(references, baseline, system, strict=True)
    ]
    # Utterances with equal counts are interchangeable, so only their number is drawn.
    kinds, sizes = np.unique(counts, axis=0, return_counts=True)
    draws = np.random.default_rng(0).multinomial(len(counts), sizes / len(counts), RESAMPLES)
    words, before, after = (draws @ kinds).T
    changes = 100 * (after - before) / np.maximum(words, 1)
    mean, reach = changes.mean(), 1.96 * changes.std()
    return f"change {mean:+.2f} 95% [ {mean - reach:+.2f}, {mean + reach:+.2f} ]"


def report(names: list[str]) -> None:
    table = read_table(Path(f"{names[0]}_test/scoring_kaldi/test_filt.txt"))
    references, systems = list(table.values()), {}
    for name in names:
        hypotheses, source = tuned(name)
        systems[name] = [hypotheses.get(key, "") for key in table]
        line = f"{wer(references, systems[name])} {source}"
        if name != names[0]:
            line += f" {change(references, systems[names[0]], systems[name])}"
        print(line)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(f"Usage: {sys.argv[0]} BASELINE [SYSTEM...]")
    try:
        report(sys.argv[1:])
    except (KjuicerError, OSError) as error:
        sys.exit(f"ERROR ({Path(sys.argv[0]).name}) {error}")
