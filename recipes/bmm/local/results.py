"""Prints the table of RESULTS.md. Usage: results.py MODEL_DIR:[BASELINE]...

Each directory has the final.{dev,test}.errors of recognize.py, and its baseline lies beside it. The
change is in the mean of the four error rates, and its interval resamples speakers.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
from compare_systems import change
from preparation import read_table

COLUMNS = ("System", "Parameters", "Dev mean", "75", "150", "300", "600", "Mean", "Against")


def errors_of(folder: str, name: str) -> np.ndarray:
    """[words, sizes], in the order of the set's text."""
    table = read_table(Path(folder, f"final.{name}.errors"))
    return np.array(
        [table[key].split() for key in read_table(Path("data/words", name, "text"))], int
    )


def num_parameters(folder: str) -> int:
    command = ["kjuicer", "bmm-info", "--print-args=false", f"{folder}/final.mdl"]
    return int(subprocess.check_output(command).split()[-1])


def row(system: str, baseline: str, speakers: np.ndarray) -> list[str]:
    test = errors_of(system, "test")
    rates = [errors_of(system, "dev").mean(), *test.mean(axis=0), test.mean()]
    cells = [f"`{system.removeprefix('exp/')}`", f"{num_parameters(system):,}"]
    cells += [f"{100 * rate:.2f}" for rate in rates]
    if not baseline:
        return [*cells, "", ""]
    sides = (
        np.bincount(speakers, x.mean(axis=1))
        for x in (errors_of(str(Path(system).with_name(baseline)), "test"), test)
    )
    middle, reach = change(np.bincount(speakers), *sides)
    interval = f"{middle:+.2f} ({middle - reach:+.2f} to {middle + reach:+.2f})"
    return [*cells, f"`{baseline}`", interval]


def main(pairs: list[str]) -> None:
    speaker_of = read_table(Path("data/words/test/utt2spk"))
    speakers = np.unique(list(speaker_of.values()), return_inverse=True)[1]
    head = [*COLUMNS, "Change, with its 95% interval"]
    rows = [row(*pair.partition(":")[::2], speakers) for pair in pairs]
    for cells in (head, ["---"] * len(head), *rows):
        print("|", " | ".join(cells), "|")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(sys.argv[1:])
