"""Add the N-best upper bound, and each system's share of it (equation 12), to %WER lines.

The lines come on standard input, the baseline's first. NBEST_DIR holds the lists as lattices.
"""

import math
import sys
from pathlib import Path

from kjuicer import ErrorCounts, KjuicerError, SymbolTable, read_lattices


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


def percent(count: int, total: int) -> float:
    return 100 * count / total if total else math.inf if count else 0.0


def report(lines: list[str], data: Path, lang: Path, nbest_dir: Path) -> None:
    bound, baseline = upper_bound(data, lang, nbest_dir), int(lines[0].split()[3])
    print("\n".join(lines))
    print(f"{bound.summary()} N-best upper bound")
    for fields in map(str.split, lines[1:]):
        saved = baseline - int(fields[3])
        gain, share = percent(saved, baseline), percent(saved, baseline - bound.errors)
        print(f"Rel-Imp {gain:+.2f} Rel-Resc-Imp {share:+.2f} {Path(fields[13]).parent}")


if __name__ == "__main__":
    if len(sys.argv) != 4 or not (given := sys.stdin.read().splitlines()):
        sys.exit(f"Usage: {sys.argv[0]} DATA LANG NBEST_DIR <WER_LINES")
    try:
        report(given, *map(Path, sys.argv[1:]))
    except (KjuicerError, OSError) as error:
        sys.exit(f"ERROR ({Path(sys.argv[0]).name}) {error}")
