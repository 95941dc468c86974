"""Time and memory at ten times the utterances, and at ten times the LM.

long_utterance.py does the same for the length of one utterance.
"""

import os
import tempfile
from pathlib import Path

from common import KJUICER, measure, parser, repeated

from kjuicer.lm.files import load_lm

THRESHOLD = "6e-7"  # Pruning leaves about a tenth of the large LM.


def compare(command: str, small: list, large: list, growth: float) -> None:
    before, after = (measure([KJUICER, *command.split(), *words]) for words in (small, large))
    print(
        f"{command}: {growth:.1f} times the input takes {after.cpu / before.cpu:.1f} times the CPU "
        f"({before.cpu:.1f} s to {after.cpu:.1f} s) and {after.megabytes / before.megabytes:.1f} "
        f"times the memory ({before.megabytes:.0f} MB to {after.megabytes:.0f} MB)",
        flush=True,
    )


def utterances(scratch: Path) -> None:
    sets = [repeated(Path("data/test"), copies, scratch / f"data{copies}") for copies in (1, 10)]
    steps = {
        "decode --nj 1 --model exp/tri1/final.mdl": lambda data: ["exp/tri1/graph", data],
        "align --nj 1": lambda data: [data, "data/lang", "exp/tri1"],
        "train mono --nj 1 --num-iters 4": lambda data: [data, "data/lang"],
    }
    for command, inputs in steps.items():
        compare(command, *([*inputs(data), f"{data}.{command.split()[0]}"] for data in sets), 10)


def language_models(shared: Path, scratch: Path) -> None:
    large, small, lang = shared / "lm/en-us.3g.arpa.gz", scratch / "small.gz", scratch / "lang"
    measure([KJUICER, "prune-lm", "--threshold", THRESHOLD, large, small])
    dictionary = shared / "corpora/speechocean762/dict"
    measure([KJUICER, "prepare-lang", dictionary, "<UNK>", scratch / "tmp", lang])
    growth = len(load_lm(large).words) / len(load_lm(small).words)
    compare("compile-lm", *([lm, scratch / "lm"] for lm in (small, large)), growth)
    compare("format-lm", *([lang, lm, scratch / "lang_test"] for lm in (small, large)), growth)


def main() -> None:
    shared = parser(__doc__).parse_args().shared.resolve()
    os.chdir(shared / "kaldi/an4")
    with tempfile.TemporaryDirectory() as scratch:
        utterances(Path(scratch))
        language_models(shared, Path(scratch))


if __name__ == "__main__":
    main()
