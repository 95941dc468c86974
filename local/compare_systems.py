"""Print the test WER of each system, and a paired bootstrap interval against the first one.

Each NAME stands for the scored decode directories NAME_dev and NAME_test. The LM weight and the
insertion penalty are the best on dev. An utterance without a lattice counts as all deleted.
"""

import sys
from pathlib import Path

from kjuicer.errors import KjuicerError
from kjuicer.evaluate.bootstrap import compare
from kjuicer.evaluate.wer import ErrorCounts
from kjuicer.io.text import read_keyed, read_lines


def transcripts(path: Path) -> dict[str, list[str]]:
    return {key: line.text.split() for key, line in read_keyed(path).items()}


def tuned(name: str) -> tuple[dict[str, list[str]], str]:
    """The test hypotheses, and what to say of where they come from."""
    best = next(iter(read_lines(Path(f"{name}_dev/scoring_kaldi/best_wer")))).text
    weight, penalty = best.split("_")[-2:]
    hypotheses = transcripts(Path(f"{name}_test/scoring_kaldi/penalty_{penalty}/{weight}.txt"))
    return hypotheses, f"{name}_test/wer_{weight}_{penalty} dev {best.split()[1]}"


def report(names: list[str]) -> None:
    references = transcripts(Path(f"{names[0]}_test/scoring_kaldi/test_filt.txt"))
    baseline = tuned(names[0])[0]
    for name in names:
        hypotheses, source = tuned(name)
        rows = [
            (words, baseline.get(key, []), hypotheses.get(key, []))
            for key, words in references.items()
        ]
        counts = ErrorCounts()
        for reference, _, words in rows:
            counts.add(reference, words)
        line = f"{counts.summary()} {source}"
        if name != names[0]:
            change = compare(rows).difference
            line += f" change {change.mean:+.2f} 95% [ {change.low:+.2f}, {change.high:+.2f} ]"
        print(line)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(f"Usage: {sys.argv[0]} BASELINE [SYSTEM...]")
    try:
        report(sys.argv[1:])
    except (KjuicerError, OSError) as error:
        sys.exit(f"ERROR ({Path(sys.argv[0]).name}) {error}")
