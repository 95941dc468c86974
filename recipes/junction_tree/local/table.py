"""Print the table of RESULTS.md, with the N-best upper bound and each system's share of it.

EXP_DIR is what run.sh makes. Its files against_triphone and against_control have the lines of
local/compare_systems.py, and each NAME_dev in it is a link to the mixture that is best on dev.
"""

import sys
from pathlib import Path
from typing import NamedTuple

from kjuicer import ErrorCounts, Gmm, KjuicerError, SymbolTable, read_lattices

COLUMNS = [
    "System",
    "Parameters (M)",
    "Mixture, alpha",
    "LM weight, penalty",
    "Dev WER (%)",
    "Test WER (%)",
    "Change from `triphone`",
    "Change from its control",
    "Of the bound (%)",
]


class Result(NamedTuple):
    errors: int
    weights: str
    dev: str
    test: str
    change: str  # With its interval. A baseline has none.


def read_results(path: Path) -> dict[str, Result]:
    results = {}
    for fields in map(str.split, path.read_text("utf-8").replace(",", "").splitlines()):
        _, _, name, *_, point = Path(fields[13]).parts
        change = f"{fields[17]} ({fields[20]} to {fields[21]})" if len(fields) > 16 else ""
        weights = ", ".join(point.split("_")[1:])
        result = Result(int(fields[3]), weights, fields[15], fields[1], change)
        results[name.removesuffix("_test")] = result
    return results


def upper_bound(data: Path, lang: Path, nbest_dir: Path) -> ErrorCounts:
    """The errors of the best hypothesis of each list."""
    words, counts = SymbolTable.read(lang / "words.txt"), ErrorCounts()
    lattices = dict(entry for file in nbest_dir.glob("lat.*.gz") for entry in read_lattices(file))
    if not lattices:
        raise KjuicerError(f"{nbest_dir} has no lattices")
    for key, *reference in map(str.split, (data / "text").read_text("utf-8").splitlines()):
        ids = [words.get(word) or len(words) for word in reference]
        best = lattices[key].oracle(ids).words if key in lattices else []
        counts.add(reference, [words.symbol(word) for word in best])
    return counts


def parameters(exp_dir: Path, name: str) -> int:
    """The weights, means and variances of the models that a system rescores with."""
    files = (exp_dir / name.split("_")[0]).glob("*/group.*.mdl" if "_ag" in name else "*/final.mdl")
    return sum(tensor.numel() for file in files for tensor in Gmm.load(file).parameters())


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |".replace("|  ", "| "))


def report(data: Path, lang: Path, exp_dir: Path) -> None:
    results, controlled = (read_results(exp_dir / f"against_{x}") for x in ("triphone", "control"))
    baseline, bound = results.pop("triphone"), upper_bound(data, lang, exp_dir / "control_test")
    print_row(*COLUMNS)
    print_row(*["---"] * len(COLUMNS))
    size = f"{parameters(exp_dir, 'triphone') / 1e6:.2f}"
    print_row("`triphone`", size, "", baseline.weights, baseline.dev, baseline.test, "", "", "")
    for name, own in results.items():
        _, form, alpha = (exp_dir / f"{name}_dev").readlink().parts
        share = (baseline.errors - own.errors) / max(baseline.errors - bound.errors, 1)
        print_row(
            f"`{name}`",
            f"+{parameters(exp_dir, name) / 1e6:.2f}",
            f"{form}, {alpha.removeprefix('alpha_')}",
            *(own.weights, own.dev, own.test, own.change, controlled[name].change),
            f"{100 * share:.0f}",
        )
    print_row("Best of each list", "", "", "", "", bound.summary().split()[1], "", "", "100")


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(f"Usage: {sys.argv[0]} DATA LANG EXP_DIR")
    try:
        report(*map(Path, sys.argv[1:]))
    except (KjuicerError, OSError) as error:
        sys.exit(f"ERROR ({Path(sys.argv[0]).name}) {error}")
