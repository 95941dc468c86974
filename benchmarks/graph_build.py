"""Building speechocean762's static and on-the-fly graphs, beside kaldifst's operations."""

import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import kaldifst
from common import KJUICER, MODELS, Usage, cpu_time, measure, parser

from kjuicer.fst import operations
from kjuicer.fst.files import read_fst, write_fst
from kjuicer.fst.fst import Fst
from kjuicer.graph.build import GraphBuilder
from kjuicer.graph.dynamic import DynamicLexicon
from kjuicer.graph.lang import Lang
from kjuicer.graph.options import GraphOptions
from kjuicer.graph.tying import Tying
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Tree

LMS = {"small": "speechocean762-train.3g.arpa.gz", "large": "en-us.3g.arpa.gz"}
NEW_WORDS = ["K EY JH UW S ER", "L OW T S EY", "K AA L D IY"]


class SideBySide(GraphBuilder):
    """A build that also gives the input of each operation to kaldifst, and times that alone."""

    def __init__(self, grammar: Fst, scratch: Path) -> None:
        super().__init__(grammar, "G", GraphOptions())
        self._file = scratch / "peer.fst"
        self.ours: Counter[str] = Counter()
        self.peer: Counter[str] = Counter()

    def _converted(self, fst: Fst) -> kaldifst.StdVectorFst:
        write_fst(self._file, fst)
        return kaldifst.StdVectorFst.read(str(self._file))

    def _race(self, name: str, ours: Callable, peer: Callable, *inputs: Fst) -> None:
        self.peer[name] += cpu_time(peer, *map(self._converted, inputs))[0]
        self.ours[name] += cpu_time(ours)[0]

    def compose(self, left: Fst, name: str, can_fail: bool = True) -> None:
        own = super().compose
        inputs = operations.sort_arcs(left, "olabel"), operations.sort_arcs(self.fst)
        self._race("compose", lambda: own(left, name, can_fail), kaldifst.compose, *inputs)

    def determinize(self) -> None:
        def peer(fst: kaldifst.StdVectorFst) -> None:
            kaldifst.determinize_star(fst, use_log=True)

        self._race("determinize", super().determinize, peer, self.fst)

    def minimize(self) -> None:
        self._race("minimize", super().minimize, kaldifst.minimize_encoded, self.fst)


def compare_operations(lang: Lang, model: Path, scratch: Path) -> None:
    build = SideBySide(read_fst(lang.directory / "G.fst"), scratch)
    build.add_lexicon(lang.lexicon_disambig)
    tying = Tying(Tree.load(model / "tree"), TransitionModel.load(model / "final.mdl"))
    build.add_hmms(tying, lang.disambig)
    for name, ours in build.ours.items():
        peer = build.peer[name]
        print(f"{name:<18}{ours:7.2f} s; kaldifst {peer:7.2f} s, {peer / ours:.1f} times as long")


def run(name: str, *arguments: object) -> Usage:
    usage = measure([KJUICER, *name.split(), *arguments])
    print(f"{name:<18}{usage.cpu:7.2f} s {usage.megabytes:6.0f} MB", flush=True)
    return usage


def time_new_words(graph: Path, model: Path) -> None:
    first = len(Lang(graph).words)
    transitions = TransitionModel.load(model / "final.mdl")
    started = time.process_time()
    DynamicLexicon(graph, transitions).with_words(enumerate(NEW_WORDS, first))
    print(f"{'HCL with new words':<18}{time.process_time() - started:7.2f} s")


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--lm", choices=LMS, default="large")
    arguments.add_argument("--peer", action="store_true", help="time kaldifst's operations too")
    arguments.add_argument("--keep", type=Path, help="a folder to leave the graphs in")
    arguments.add_argument("--system", choices=MODELS, default="speechocean762")
    options = arguments.parse_args()
    shared = options.shared.resolve()
    model = shared / "kaldi" / options.system / MODELS[options.system]
    arpa = shared / "lm" / LMS[options.lm]
    with tempfile.TemporaryDirectory() as scratch:
        out = options.keep or Path(scratch)
        lang, with_lm = out / "lang", out / f"lang_{options.lm}"
        static, dynamic = out / f"graph_{options.lm}", out / "graph_dynamic"
        print(f"The {options.lm} LM; CPU time and peak memory")
        dictionary = shared / "corpora/speechocean762/dict"
        both = run("prepare-lang", dictionary, "<UNK>", Path(scratch) / "tmp", lang).cpu
        slow = both + run("format-lm", lang, arpa, with_lm).cpu
        slow += run("mkgraph", with_lm, model, static).cpu
        quick = both + run("mkgraph --dynamic", lang, model, dynamic).cpu
        quick += run("compile-lm", arpa, out / f"{options.lm}.lm").cpu
        print(f"Static: {slow:.1f} s. On the fly: {quick:.1f} s, 1/{slow / quick:.1f} of that.")
        for path in (static / "HCLG.fst", dynamic / "HCL.fst"):
            print(
                f"{path.name}: {read_fst(path).num_arcs} arcs, {path.stat().st_size / 1e6:.0f} MB"
            )
        time_new_words(dynamic, model)
        if options.peer:
            compare_operations(Lang(with_lm), model, Path(scratch))


if __name__ == "__main__":
    main()
