"""After a kill or a full disk, running a step again gives the result of an undisturbed run.

FAULT_POINTS in the environment sets how many faults of each kind a step meets.
"""

import os
import re
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

from tests.steps import faults
from tests.steps.decoding import subset

POINTS = int(os.environ.get("FAULT_POINTS", "1"))
OUT = Path("exp/tri3/out")
DICT = "data/local/dict"
FEW = "--nj 2 --num-iters 2"
STEPS = [
    f"prepare-lang {DICT} <UNK> tmp {OUT}",
    f"format-lm data/lang data/train.3g.arpa {OUT}",
    f"compile-lm data/train.3g.arpa {OUT}/lm",
    f"mkgraph data/lang exp/tri1 {OUT}",
    f"mkgraph --dynamic data/lang exp/tri1 {OUT}",
    f"make-features --nj 2 --output {OUT} few",
    f"convert-data few {OUT}/cuts.jsonl.gz",
    f"train mono {FEW} few data/lang {OUT}",
    f"align --nj 2 few data/lang exp/tri1 {OUT}",
    f"decode --nj 2 --model exp/tri3/final.alimdl exp/tri3/graph few {OUT}",
    f"decode-fmllr --nj 2 exp/tri3/graph few {OUT}",
    f"lmrescore data/lang data/lang_tg few exp/tri1/first {OUT}",
    f"spot --nj 2 --keywords keywords --lexicon {DICT}/lexicon.txt exp/tri1 few {OUT}",
]


def results():
    files = (path for path in OUT.rglob("*") if path.is_file() and path.suffix != ".log")
    return {path: path.read_bytes() for path in files}


def clear():
    for folder in OUT.parent.glob(f"{OUT.name}*"):
        shutil.rmtree(folder)
    OUT.mkdir()


def spread(most):
    return sorted({int(most * share) for share in (np.arange(POINTS) + 0.5) / POINTS})


@pytest.mark.parametrize("step", STEPS, ids=lambda step: step.split()[0])
def test_a_second_run_mends_the_first(tiny, step):
    kept = subset("data/test", "few", 2, 2)
    audio = Path("data/test/wav.scp").read_text().splitlines(keepends=True)
    Path("few/wav.scp").write_text("".join(line for line in audio if line.split()[0] in kept))
    Path("keywords").write_text("ERASE\nRUBOUT\n")
    words = step.split()
    if words[0] == "lmrescore":
        assert faults.run(["decode", "exp/tri1/graph", "few", "exp/tri1/first"])[0] == 0
    clear()
    status, said, renames = faults.run(words)
    assert status == 0, said
    expected = results()

    kills = [{"fatal_rename": number} for number in spread(renames)]
    largest = max(map(len, expected.values()))
    limits = [{"most_bytes": size} for size in spread(largest)]
    for fault in kills + limits:
        clear()
        status, said, _ = faults.run(words, **fault)
        if fault in kills:
            assert status == -signal.SIGKILL
        else:
            assert (status, said.count("ERROR"), "Traceback" in said) == (1, 1, False), said
            assert re.search(r"(/out|tmp)\S*: File too large", said), said
        visible = {p: data for p, data in results().items() if "/." not in str(p)}
        assert visible.items() <= expected.items(), fault
        status, said, _ = faults.run(words)
        assert status == 0, said
        assert results() == expected, fault
