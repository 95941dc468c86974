"""Each limit of docs/formats.md refuses with a message, under a cap on memory and CPU time."""

import gzip
import json
import os
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import kjuicer
from kjuicer import DecodingGraph, Fst, KjuicerError, read_fst, read_lattices
from kjuicer.data.audio import AudioReader
from kjuicer.data.corpus import Corpus
from kjuicer.fst.header import Header
from kjuicer.hmm.topology import Topology
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Tree
from kjuicer.io.codecs import INTEGERS, MATRIX
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.table import read_table
from kjuicer.io.text import read_keyed, read_settings
from kjuicer.lm.arpa import read_arpa
from kjuicer.lm.boost import phrase_booster
from kjuicer.lm.carpa import write_carpa

MEMORY, SECONDS = 1 << 29, 60  # For all cases, beyond what importing takes.
ARPA = "\\data\\\n\\1-grams:\n-1 </s>\n-1 <s>\n-1 A\n"


def file(data, name="file"):
    Path(name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return Path(name)


def endless_line(start):
    """Two gigabytes, packed."""
    return file(gzip.compress(start.encode()) + gzip.compress(b"1" * 2**20) * 2000)


def topology(phone, transitions):
    arcs = "<Transition> 1 0.5 " * transitions
    states = f"<State> 0 <PdfClass> 0 {arcs}</State> <State> 1 </State>"
    entry = f"<TopologyEntry> <ForPhones> {phone} </ForPhones> {states} </TopologyEntry>"
    return f"<Topology> {entry} </Topology> "


def transitions(size):
    text = f"<TransitionModel> {topology(1, size)} <Triples> {size} {'1 0 0 ' * size} </Triples> "
    return TransitionModel.load(file(text + "<LogProbs> [ 0 ] </LogProbs> </TransitionModel>"))


def graph(arcs, pdf=0):
    return DecodingGraph(Fst.from_arcs(arcs, {0: 0}), np.array([-1, pdf]))


def network(descriptor, depth=1):
    lines = ["<Nnet3>", "input-node name=input dim=4"]
    for n in range(depth):
        reads = descriptor.replace("X", f"n{n - 1}" if n else "input")
        lines.append(f"output-node name={'output' if n == depth - 1 else f'n{n}'} input={reads}")
    return kjuicer.Nnet3.load(file("\n".join(lines) + "\n\n<NumComponents> 0 </Nnet3>"))


def component(kind, fields, descriptor="input", copies=1):
    lines = ["<Nnet3>", "input-node name=input dim=65536", "output-node name=output input=n0"]
    lines += [f"component-node name=n{n} component=c input={descriptor}" for n in range(copies)]
    lines += ["", f"<NumComponents> 1 <ComponentName> c <{kind}Component> {fields}"]
    return kjuicer.Nnet3.load(file("\n".join([*lines, f"</{kind}Component> </Nnet3>"])))


POOLING = (
    "<InputDim> 9 <InputPeriod> 1 <LeftContext> 999 <RightContext> 999 <NumLogCountFeatures> 0"
)
TALL = "<LinearParams> [" + "1\n" * 60000 + "] <BiasParams> [ 0 ]"


def padded(seconds):
    cut = {"id": "p", "duration": seconds, "sampling_rate": 16000, "feat_value": 0}
    mixed = {"id": "a", "type": "MixedCut", "tracks": [{"type": "PaddingCut", "cut": cut}]}
    return Corpus(file(json.dumps(mixed))).audio("a")


def aliases(depth):
    lines = ["- &a0 [1]", *(f"- &a{n + 1} [*a{n}, *a{n}]" for n in range(depth))]
    return Corpus(file("\n".join(lines), "cuts.yaml"))


def sparse_carpa():
    words = SymbolTable({1: "<s>", 2: "</s>", 2**31 - 2: "A"})
    write_carpa("G.carpa", read_arpa(file(ARPA + "\\end\\")), words)


def cases():
    """What is tried, and what the message must say."""
    most = struct.pack("<bi", 4, 2**31 - 1)
    huge_fst = Header("const", "standard", 0, 1, 2**40).to_bytes() + bytes(40)
    clique = [(i, j, 0, 1, 1) for i in range(300) for j in range(300) if i != j]
    tree = "ContextDependency {} 1 ToPdf "
    return [
        (lambda: read_fst(file(huge_fst)), "truncated"),
        (lambda: read_fst(file("2000000000 0 1 1\n")), "far beyond"),
        (lambda: list(read_table(file(b"a \0BFM " + 2 * most), MATRIX)), "truncated"),
        (lambda: graph([(0, 0, 1, 0, 0)], 2**22), "the graph"),
        (lambda: graph([(0, 0, 1, 0, -1e31)]), "weight"),
        (lambda: graph([*clique, (0, 0, 1, 0, 0)]), "epsilon cycles"),
        (lambda: transitions(5000), "over 16777216 transitions"),
        (lambda: transitions(4000), "for 16000000 transitions"),
        (lambda: Topology.load(file(topology(2**20, 1))), "phone 1048576"),
        (lambda: Tree.load(file(tree.format(33))), "33 phones"),
        (lambda: Tree.load(file(tree.format(3) + "TE 0 1 ( " * 10001)), "10000 levels"),
        (lambda: read_arpa(file(ARPA + "\\256-grams:\n")), "order is over 255"),
        (sparse_carpa, "too sparse"),
        (lambda: phrase_booster({(1,) * 10000: 1.0}), "over 100 words"),
        (lambda: read_keyed(endless_line("a ")), "file:1: the line has over"),
        (lambda: read_arpa(endless_line(ARPA)), "file:6: the line has over"),
        (lambda: list(read_table(endless_line("a "), INTEGERS)), "a: the line has over"),
        (lambda: list(read_table(endless_line("a [ "), MATRIX)), "a: the line has over"),
        (lambda: list(read_lattices(endless_line("a \n"))), "a: the line has over"),
        (lambda: read_settings(file("a=" + "x" * 10**6)), "over 65536 characters"),
        (lambda: AudioReader().read("/dev/zero"), "cannot read the audio"),
        (lambda: Corpus(file('{"a":' + "[" * 10**5)), "too deep"),
        (lambda: Corpus(file('{"a":' + "[" * 101 + "]" * 101 + "}")), "nested over 100"),
        (lambda: aliases(60), "aliases expand"),
        (lambda: padded(1e9), "lasts hours"),
        (lambda: network("Append(X, X)", 40), "over 65536 dimensions"),
        (lambda: network("Sum(X, Offset(X, 900))", 40), "context is over 1000"),
        (lambda: component("StatisticsPooling", POOLING, copies=10**4), "over 100000 terms"),
        (lambda: component("Tdnn", f"<TimeOffsets> [ {'0 ' * 2000}] {TALL}"), "too wide"),
        (lambda: component("RepeatedAffine", f"<NumRepeats> 1 {TALL}"), "cannot be multiplied"),
        (lambda: component("BlockAffine", f"<NumBlocks> 1 {TALL}"), "unflatten"),
        (lambda: network("Offset(" * 5000 + "X" + ", 0)" * 5000), "nested over 100"),
        (lambda: network("Offset(X," + " " * 10**5 + "1" * 10**5 + "x)"), "wrong arguments"),
    ]


def run_capped():
    import resource

    network("X")  # Loads torch, whose libraries take gigabytes of addresses.
    used = int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
    resource.setrlimit(resource.RLIMIT_AS, (used + MEMORY,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (int(sum(os.times()[:2])) + SECONDS,) * 2)
    for attempt, _ in cases():
        try:
            attempt()
            print("accepted")
        except (KjuicerError, MemoryError) as error:
            print(repr(error))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
def test_each_limit_refuses(tmp_path):
    done = subprocess.run([sys.executable, __file__], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    pairs = zip(cases(), done.stdout.splitlines(), strict=True)
    assert [(wanted, found) for (_, wanted), found in pairs if wanted not in found] == []


if __name__ == "__main__":
    run_capped()
