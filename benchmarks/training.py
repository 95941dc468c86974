"""The CPU time of the triphone stage on speechocean762, against Kaldi's.

WORK is the directory in which recipes/speechocean762/run.sh has run up to its monophones. If
Kaldi's programs are on PATH and WORK has its steps/ and utils/, steps/train_deltas.sh is timed in
the same run. Else the ratio is to the 470 s that it took on a 2.0 GHz Xeon.
"""

import argparse
import os
import tempfile
from pathlib import Path

from common import KJUICER, kaldi_program, measure

RECORDED_SECONDS = 470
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
        kaldi, source = float(RECORDED_SECONDS), "recorded"
        if kaldi_program("gmm-est") and Path("steps/train_deltas.sh").exists():
            usage = measure(["steps/train_deltas.sh", *STAGE, Path(scratch) / "kaldi"])
            kaldi, source = usage.cpu, "in this run"
    print(f"kjuicer: {ours.cpu:.0f} s of CPU, {ours.wall:.0f} s in all, {ours.megabytes:.0f} MB")
    print(f"Kaldi, {source}: {kaldi:.0f} s of CPU, {kaldi / ours.cpu:.1f} times as long")


if __name__ == "__main__":
    main()
