"""The CPU time of the triphone stage on speechocean762, against Kaldi's.

WORK is the directory in which recipes/speechocean762/run.sh has run up to its monophones. If it
has Kaldi's steps/ and utils/, steps/train_deltas.sh is timed in the same run, with real Kaldi.
"""

import argparse
import os
import tempfile
from pathlib import Path

from common import KJUICER, kaldi_program, measure

STAGE = [2000, 15000, "data/train", "data/lang", "exp/mono"]


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("work", type=Path, metavar="WORK")
    arguments.add_argument("--cache-mb", type=int, default=2000, help="0 streams every pass")
    options = arguments.parse_args()
    os.chdir(options.work)
    with tempfile.TemporaryDirectory(dir="exp") as scratch:
        flags = ["--nj=2", f"--cache-mb={options.cache_mb}"]
        ours = measure([KJUICER, "train", "deltas", *flags, *STAGE, Path(scratch) / "ours"])
        print(
            f"kjuicer: {ours.cpu:.0f} s of CPU, {ours.wall:.0f} s in all, {ours.megabytes:.0f} MB"
        )
        if Path("steps/train_deltas.sh").exists():
            os.environ["PATH"] = f"{kaldi_program('gmm-est').parent}:utils:{os.environ['PATH']}"
            kaldi = measure(["steps/train_deltas.sh", *STAGE, Path(scratch) / "kaldi"]).cpu
            print(f"Kaldi: {kaldi:.0f} s of CPU, {kaldi / ours.cpu:.1f} times as long")


if __name__ == "__main__":
    main()
