"""k2 beside the native engine, with the large LM on LibriSpeech. Run it with .venv-k2/bin/python.

GRAPHS is the folder that ``graph_build.py --system librispeech --keep GRAPHS`` leaves. Both engines
run as `kjuicer decode`, with its defaults: on the utterances, and on the first few joined into one.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from common import KJUICER, MODELS, OPTIONS, librispeech_data, measure, parser

from kjuicer import read_lattices
from kjuicer.data.to_kaldi import write_keyed
from kjuicer.io.text import read_keyed

SCALE = OPTIONS.acoustic_scale
SAME_COST = 0.1


def joined(data: Path, count: int, target: Path) -> Path:
    """A data directory with the first utterances as one."""
    files, text = read_keyed(data / "wav.scp"), read_keyed(data / "text")
    keys = list(files)[:count]
    signals, rates = zip(*(soundfile.read(files[key].text) for key in keys), strict=True)
    target.mkdir()
    soundfile.write(target / "all.wav", np.concatenate(signals), rates[0])
    write_keyed(target / "wav.scp", {"all": str(target / "all.wav")})
    write_keyed(target / "text", {"all": " ".join(text[key].text for key in keys)})
    write_keyed(target / "utt2spk", {"all": "all"})
    return target


def compare(graphs: Path, model: Path, data: Path) -> None:
    measure([KJUICER, "make-features", f"--mfcc-config={model}/conf/mfcc.conf", data])
    costs = {}
    for engine in ("native", "k2"):
        out = model / f"{data.name}_{engine}"
        flags = ["--nj=1", f"--engine={engine}", f"--lm={graphs}/large.lm"]
        usage = measure([KJUICER, "decode", *flags, graphs / "graph_dynamic", data, out])
        lattices = [lattice for _, lattice in read_lattices(out / "lat.1.gz")]
        costs[engine] = np.array([lattice.best_path(SCALE).cost(SCALE) for lattice in lattices])
        seconds = sum(lattice.num_frames for lattice in lattices) / 100
        wer = (out / "scoring_kaldi/best_wer").read_text().split()[1]
        print(
            f"{engine:6} {data.name}, {len(lattices)} of {seconds:.0f} s in all: WER {wer}, "
            f"{usage.cpu:.0f} s, {usage.megabytes:.0f} MB",
            flush=True,
        )
    losses = costs["k2"] - costs["native"]
    worse, better = (losses > SAME_COST).sum(), (losses < -SAME_COST).sum()
    print(f"k2's best path costs more on {worse}, and less on {better}", flush=True)


def main() -> None:
    arguments = parser(__doc__)
    arguments.set_defaults(utterances=104)
    arguments.add_argument("graphs", type=Path)
    arguments.add_argument("--join", type=int, default=25, help="how many utterances to join")
    arguments.add_argument("--only", choices=("apart", "joined"))
    arguments.add_argument("--keep", type=Path, help="a new folder in which to leave the results")
    options = arguments.parse_args()
    shared = options.shared.resolve()
    with tempfile.TemporaryDirectory() as scratch:
        work = (options.keep or Path(scratch)).resolve()
        model, source = work / "model", shared / "kaldi/librispeech" / MODELS["librispeech"]
        shutil.copytree(source, model, copy_function=shutil.copyfile)
        model.chmod(0o755)  # The shared folder is read-only.
        apart = librispeech_data(shared, options.utterances, work / "apart")
        for data in (apart, joined(apart, options.join, work / "joined")):
            if options.only in (None, data.name):
                compare(options.graphs.resolve(), model, data)


if __name__ == "__main__":
    main()
