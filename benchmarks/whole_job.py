"""LibriSpeech with the large LM: opening its graph, and the whole job from audio to lattices.

GRAPHS is the folder that ``graph_build.py --system librispeech --keep GRAPHS`` leaves.
"""

import os
import sys
import tempfile
from pathlib import Path

from common import KJUICER, MODELS, librispeech_data, measure, parser

from kjuicer.io.text import read_keyed

# Each times one call, without its imports, and writes the seconds to the file that comes first.
TIMED = """
import pathlib, sys, time
{}
started = time.process_time()
{}(*sys.argv[2:])
pathlib.Path(sys.argv[1]).write_text(str(time.process_time() - started))
"""
PEER = TIMED.format("import kaldifst", "graph = kaldifst.StdConstFst.read")
OURS = TIMED.format("from kjuicer import DecodingGraph", "graph = DecodingGraph.load")


def compare_opening(graph: Path, model: Path, scratch: Path) -> None:
    def opened(script: str, *files: Path) -> tuple[float, float]:
        usage = measure([sys.executable, "-c", script, scratch / "seconds", *files])
        return float((scratch / "seconds").read_text()), usage.megabytes

    peer, megabytes = opened(PEER, graph / "HCLG.fst")
    print(f"OpenFst reads HCLG.fst: {peer:.2f} s, {megabytes:.0f} MB")
    for name in ("at first", "again"):
        seconds, megabytes = opened(OURS, graph, model / "final.mdl")
        print(f"kjuicer, {name}: {seconds:.2f} s, {seconds / peer:.2f} of that; {megabytes:.0f} MB")


def time_jobs(graphs: Path, model: Path, data: Path, scratch: Path) -> None:
    features = measure([KJUICER, "make-features", f"--mfcc-config={model}/conf/mfcc.conf", data])
    audio = sum(float(line.text) for line in read_keyed(data / "utt2dur").values())
    print(f"make-features, {audio:.0f} s of audio: {features.cpu:.2f} s")
    step = [KJUICER, "decode", "--nj=1", "--skip-scoring", f"--model={model}/final.mdl"]
    for name, graph in {
        "static": [graphs / "graph_large"],
        "on-the-fly": [f"--lm={graphs}/large.lm", graphs / "graph_dynamic"],
    }.items():
        usage = measure([*step, *graph, data, scratch / name])
        total = features.cpu + usage.cpu
        print(
            f"decode, {name}: {usage.cpu:.2f} s, {usage.megabytes:.0f} MB; "
            f"with the features {total:.2f} s, {total / audio:.3f} of real time"
        )


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("graphs", type=Path)
    options = arguments.parse_args()
    shared, graphs = options.shared.resolve(), options.graphs.resolve()
    model = shared / "kaldi/librispeech" / MODELS["librispeech"]
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        os.environ["KJUICER_CACHE"] = str(scratch / "cache")
        print("CPU time and peak memory")
        compare_opening(graphs / "graph_large", model, scratch)
        data = librispeech_data(shared, options.utterances, scratch / "data")
        time_jobs(graphs, model, data, scratch)


if __name__ == "__main__":
    main()
