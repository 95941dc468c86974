"""How near the word boundaries of one CTM file are to those of another.

Usage: boundaries.py REFERENCE_CTM CTM

An utterance's words are lined up by align-text. The start and end of each shared word count.
"""

import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

Times = dict[str, list[tuple[float, float, str]]]
GAP = "<eps>"
NEAR_MS = 50


def read_times(path: Path) -> Times:
    times: Times = {}
    for number, line in enumerate(path.read_text(encoding="utf-8-sig").splitlines(), 1):
        if line.strip():
            try:
                key, _, start, duration, word = line.split()[:5]
                timed = float(start), float(start) + float(duration), word
            except ValueError:
                raise ValueError(
                    f"{path}:{number}: expected an utterance, a channel, a start, a duration "
                    "and a word"
                ) from None
            times.setdefault(key, []).append(timed)
    return {key: sorted(words) for key, words in times.items()}


def lined_up(wanted: Times, found: Times) -> dict[str, list[tuple[str, str]]]:
    """The pairs of words of each utterance that both have."""
    keys = sorted(wanted.keys() & found.keys())
    if not keys:
        return {}
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, name) for name in ("wanted", "found")]
        for file, times in zip(files, (wanted, found), strict=True):
            lines = (" ".join([key, *(word for *_, word in times[key])]) + "\n" for key in keys)
            file.write_text("".join(lines), encoding="utf-8")
        command = [sys.executable, "-m", "kjuicer", "align-text", "--print-args=false"]
        command += [*(f"ark:{file}" for file in files), "ark,t:-"]
        output = subprocess.run(
            command, stdout=subprocess.PIPE, encoding="utf-8", check=True
        ).stdout
    rows = map(str.split, output.splitlines())  # A key, and then "word word ;" over and over.
    return {row[0]: list(zip(row[1::3], row[2::3], strict=True)) for row in rows}


def compare(reference: Path, ours: Path) -> str:
    wanted, found = read_times(reference), read_times(ours)
    starts, ends = [], []  # Distances in milliseconds.
    for key, pairs in lined_up(wanted, found).items():
        theirs, own = iter(wanted[key]), iter(found[key])
        for said, heard in pairs:
            first = None if said == GAP else next(theirs)
            second = None if heard == GAP else next(own)
            if said == heard:
                starts.append(round(1000 * abs(first[0] - second[0])))
                ends.append(round(1000 * abs(first[1] - second[1])))
    if not starts:
        raise ValueError(f"{reference} and {ours} share no word; are the utterance ids the same?")
    both = starts + ends
    near = [100 * statistics.mean(gap <= NEAR_MS for gap in gaps) for gaps in (both, starts, ends)]
    return (
        f"Within {NEAR_MS} ms: {near[0]:.1f}% of {len(both)} boundaries "
        f"({near[1]:.1f}% of starts, {near[2]:.1f}% of ends); "
        f"median {statistics.median(both):.0f} ms"
    )


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        print(compare(Path(sys.argv[1]), Path(sys.argv[2])))
    except (OSError, ValueError, subprocess.CalledProcessError) as error:
        sys.exit(f"ERROR (boundaries.py) {error}")
