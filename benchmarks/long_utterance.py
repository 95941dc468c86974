"""Time and memory against the length of one utterance, up to an hour.

The utterance is the benchmark set, joined and repeated. Each length runs in a process of its own.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import bench_scores, measure, parser

SEARCH = """
import sys, pathlib, numpy, kjuicer
from kjuicer.search.options import GMM_STEP_DEFAULTS
scores, frames, report = sys.argv[1], int(sys.argv[2]), pathlib.Path(sys.argv[3])
graph = kjuicer.DecodingGraph.load("exp/tri1/graph_small/HCLG.fst", "exp/tri1/final.mdl")
decoder = kjuicer.Decoder(graph, GMM_STEP_DEFAULTS, determinize_lattice=False)
decoder.begin()
while decoder.num_frames < frames:
    with open(scores, "rb") as stream:
        while decoder.num_frames < frames and (chunk := stream.read(500 * 4 * graph.num_pdfs)):
            decoder.advance(numpy.frombuffer(chunk, "f4").reshape(-1, graph.num_pdfs))
raw = decoder.finish()
arcs = len(raw.determinize(decoder.options.lattice_beam, decoder.options.acoustic_scale).arcs)
report.write_text(f"{decoder.num_frames} {len(raw.arcs)} {arcs}")
"""


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--minutes", type=float, nargs="+", default=[6, 60])
    options = arguments.parse_args()
    scores = bench_scores(options.shared.resolve() / "kaldi/speechocean762", options.utterances)
    with tempfile.TemporaryDirectory() as scratch:
        matrix, report = Path(scratch, "scores"), Path(scratch, "report")
        np.concatenate(list(scores.values())).tofile(matrix)
        for minutes in options.minutes:
            usage = measure([sys.executable, "-c", SEARCH, matrix, int(minutes * 6000), report])
            frames, raw, arcs = map(int, report.read_text().split())
            print(
                f"{minutes:g} min: {usage.cpu:.1f} s, {1e6 * usage.cpu / frames:.0f} us a frame; "
                f"{usage.megabytes:.0f} MB, {1e6 * usage.megabytes / raw:.0f} bytes for each of "
                f"the {raw} arcs of the pruned lattice; {arcs} arcs determinized",
                flush=True,
            )


if __name__ == "__main__":
    main()
