"""k2's CPU search beside the native one, at equal accuracy. Run it with .venv-k2/bin/python.

The engines prune differently, so equal beams are not equal accuracy. Each gets the narrowest beam
at which it finds the best path of a much wider search on the same share of the utterances.
"""

from dataclasses import replace
from pathlib import Path

from common import OPTIONS, bench_scores, cpu_time, parser

import kjuicer
from kjuicer.data.corpus import Corpus
from kjuicer.evaluate.wer import ErrorCounts
from kjuicer.io.symbols import SymbolTable

FILES = (Path("exp/tri1/graph_small/HCLG.fst"), Path("exp/tri1/final.mdl"))
WIDE = replace(OPTIONS, beam=18, max_active=50_000)
SCALE = OPTIONS.acoustic_scale


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--beams", type=float, nargs="+", default=[9, 10, 11, 12, 13, 14, 15])
    arguments.add_argument("--share", type=float, default=0.9, help="of best paths to find")
    options = arguments.parse_args()
    scores = bench_scores(options.shared.resolve() / "kaldi" / "speechocean762", options.utterances)
    batch, text = list(scores.values()), Corpus("data/bench").text
    words = SymbolTable.read(FILES[0].with_name("words.txt"))
    graph, fsa = kjuicer.DecodingGraph.load(*FILES), kjuicer.graph_to_k2(*FILES)
    best = [kjuicer.Decoder(graph, WIDE).best_path(matrix).cost(SCALE) for matrix in batch]

    def native(beam: float) -> tuple[float, list]:
        decoder = kjuicer.Decoder(graph, OPTIONS, beam=beam)
        return cpu_time(lambda: [decoder.decode(matrix) for matrix in batch])

    def with_k2(beam: float) -> tuple[float, list]:
        return cpu_time(kjuicer.K2Decoder(fsa, OPTIONS, beam=beam).decode_batch, batch)

    reached = {}
    print(f"{len(batch)} utterances, {sum(map(len, batch))} frames, determinized lattices")
    for name, search in (("native", native), ("k2", with_k2)):
        for beam in options.beams:
            seconds, lattices = search(beam)
            paths = [lattice.best_path(SCALE) for lattice in lattices]
            found = sum(p.cost(SCALE) < cost + 0.01 for p, cost in zip(paths, best, strict=True))
            counts = ErrorCounts()
            for key, path in zip(scores, paths, strict=True):
                counts.add(text[key], [words.symbol(word) for word in path.words])
            print(f"{name:6} beam {beam:4g}: {seconds:6.2f} s, {found} best, WER {counts.wer:.2f}")
            if found >= options.share * len(batch):
                reached[name] = seconds
                break
        else:
            print(f"{name} did not find {options.share:.0%} of the best paths at these beams")
    if len(reached) == 2:
        print(f"At equal accuracy, k2 takes {reached['k2'] / reached['native']:.1f} times as long")


if __name__ == "__main__":
    main()
