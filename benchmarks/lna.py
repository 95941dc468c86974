"""The WER on AN4's test set of the same posteriors in an archive, and in 16-bit and 8-bit LNA.

The posteriors are the tests', so run it as: python -m benchmarks.lna
"""

import contextlib
import io
import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import kaldiio
import numpy as np

from benchmarks.common import parser
from kjuicer.cli.main import main as kjuicer_main
from tests.conftest import writable_recipe
from tests.interop.juicer.lna_files import lna_bytes
from tests.steps.decoding import best_wer
from tests.steps.posteriors import AT_FULL_WEIGHT, phone_posteriors, state_posteriors


def kjuicer(*words: str) -> None:
    with contextlib.redirect_stderr(log := io.StringIO()), contextlib.redirect_stdout(log):
        status = kjuicer_main(words)
    if status:
        sys.exit(log.getvalue())


def report(title: str, model: str, priors: np.ndarray, posteriors: dict, *flags: str) -> None:
    np.savetxt("priors", priors)
    kaldiio.save_ark("post.ark", {key: x.astype(np.float32) for key, x in posteriors.items()})
    for bits in (8, 16):
        Path(f"{bits}.lna").write_bytes(lna_bytes(posteriors.values(), bits))
    wers = []
    for source in ("post.ark", "lna16:16.lna", "lna8:8.lna"):
        folders = (f"{model}/graph", "data/test", f"{model}/decode")
        kjuicer("decode", *flags, "--posteriors", source, "--priors=priors", *folders)
        wers.append(f"{best_wer(folders[2]):.2f}")
    print("|", " | ".join([title, *wers]), "|", flush=True)


def main() -> None:
    shared = parser(__doc__).parse_args().shared.resolve()
    with TemporaryDirectory() as scratch:
        os.chdir(recipe := writable_recipe(shared / "kaldi/an4", Path(scratch)))
        print("| Posteriors | Archive | 16-bit LNA | 8-bit LNA |\n| --- | --- | --- | --- |")
        states = state_posteriors(recipe)
        report(f"{len(states[0])} tied states", "exp/tri1", *states, *AT_FULL_WEIGHT)

        phones, *by_phone = phone_posteriors(recipe, *states)
        Path("phones").write_text("\n".join(phones))
        corpus = shared / "corpora/an4"
        kjuicer("lexgen", "--phone-list=phones", f"{corpus}/dict/lexicon.txt", "lang", "L.fsm")
        kjuicer("gramgen", "lang", f"{corpus}/etc/an4.lm", "G.fsm")
        kjuicer("cdgen", "--phone-list=phones", "lang", "hybrid", "C.fsm")
        kjuicer("build-wfst", "--grammar=G.fsm", "lang", "hybrid", "hybrid/graph")
        report(f"{len(phones)} phones, 3 states each", "hybrid", *by_phone, *AT_FULL_WEIGHT)

        report("Tied states, not scaled", "exp/tri1", *state_posteriors(recipe, 1), "--nj=1")


if __name__ == "__main__":
    main()
