"""The FST programs, against OpenFst's."""

import math
import random
import shutil
import subprocess
from pathlib import Path

import kaldilm
import pytest

from kjuicer.fst.files import read_fst
from tests.conftest import require

OPENFST = shutil.which("fstequivalent")
ARPA = """\\data\\
ngram 1=5
ngram 2=3

\\1-grams:
-99 <s> -0.5
-0.7 </s>
-0.6 a -0.3
-0.5 b -0.2
-0.9 c

\\2-grams:
-0.2 <s> a
-0.3 a b
-0.1 b </s>

\\end\\
"""


@pytest.fixture(autouse=True)
def inside(tmp_path, monkeypatch):
    require(OPENFST, "needs OpenFst's tools")
    monkeypatch.chdir(tmp_path)


def openfst(command):
    environment = {"PATH": f"{Path(OPENFST).parent}:/usr/bin:/bin"}
    words = ["bash", "-eo", "pipefail", "-c", command]
    return subprocess.run(words, env=environment, check=True, capture_output=True, text=True).stdout


def random_text(generator, cyclic):
    order = [0, *generator.sample(range(1, 6), 5)]
    pairs = [(n, n + 1) for n in range(5)]
    pairs += [generator.sample(range(6), 2) for _ in range(5)]
    lines = []
    for pair in pairs:
        source, target = pair if cyclic else sorted(pair)
        labels = generator.choices([0, 0, 1, 2], k=2)
        lines.append((order[source], order[target], *labels, generator.randrange(1, 9) / 4))
    return "".join(" ".join(map(str, line)) + "\n" for line in [*lines, (order[-1], 0.5)])


def paths(name, longest=math.inf):
    """The best cost of each pair of label sequences, through at most `longest` arcs."""
    fst, best = read_fst(name), {}
    stack = [(fst.start, (), (), 0.0, 0)] if fst.start >= 0 else []
    while stack:
        state, inputs, outputs, cost, length = stack.pop()
        if (total := cost + fst.finals[state]) < best.get((inputs, outputs), math.inf):
            best[inputs, outputs] = total
        for i, o, weight, to in fst.arcs_of(state).tolist() if length < longest else ():
            labels = inputs + (i,) * bool(i), outputs + (o,) * bool(o)
            stack.append((to, *labels, cost + weight, length + 1))
    return best


@pytest.mark.parametrize("seed", range(4))
def test_operations_keep_openfsts_paths(cli, seed):
    for name in "ab":
        Path("text").write_text(random_text(random.Random(f"{name}{seed}"), cyclic=False))
        cli("fstcompile", "text", name)
    openfst("fstcompile text theirs")
    assert paths("b") == paths("theirs")
    openfst("fstarcsort b b; fstproject a acceptor; fstrmepsilon acceptor plain")
    commands = ["fstrmepsilon a", "fsttopsort a", "fstproject a", "fstcompose a b"]
    for command in [*commands, "fstproject --project_output a", "fstarcsort --sort_type=olabel a"]:
        cli(*command.split(), "ours")
        openfst(f"{command} theirs".replace("--project_output", "--project_type=output"))
        assert paths("ours") == pytest.approx(paths("theirs")), command
    cli("fstdeterminizestar", "acceptor", "ours")
    assert paths("ours") == pytest.approx(paths("plain"), abs=1e-2)
    for command, quality in (("fsttopsort", "top sorted"), ("fstrmepsilon", "input/output eps")):
        cli(command, "a", "ours")
        assert info(openfst("fstinfo ours"))[quality] in ("y", "0")
    cli("fstrandgen", "--seed", seed, "a", "ours")
    assert len(paths("ours")) == 1 and paths("ours").keys() <= paths("a").keys()


def info(text):
    rows = (line.rsplit(maxsplit=1) for line in text.splitlines())
    return {name.replace("# of input/output epsilons", "input/output eps"): x for name, x in rows}


@pytest.mark.parametrize("seed", range(6))
def test_info_and_print(cli, seed):
    text = random_text(random.Random(seed), cyclic=seed % 2) + "3 3 1 1\n" * (seed == 2)
    Path("text").write_text(text if seed else "")
    openfst("fstcompile text a")
    assert info(cli("fstinfo", "a").out).items() <= info(openfst("fstinfo a")).items()
    assert cli("fstprint", "a").out == openfst("fstprint a")


def test_acceptors_symbols_and_cycles(cli):
    Path("symbols").write_text("<eps> 0\nx 1\n")
    Path("text").write_text("0 1 x 0.5\n1 0 <eps> -1\n1\n")
    cli("fstcompile", "--acceptor", "--isymbols=symbols", "--keep_isymbols", "text", "a")
    assert openfst("fstprint a") == "0\t1\tx\t1\t0.5\n1\t0\t<eps>\t0\t-1\n1\n"
    assert "has a cycle" in cli("fsttopsort", "a", "b", status=1).err
    sums = cli("fstisstochastic", "a", status=1).out.split()
    assert list(map(float, sums)) == pytest.approx([0.5, -math.log(1 + math.e)], abs=1e-5)
    Path("text").write_text("0 1 0 0 0.5\n1 0 0 0 -1\n1\n")
    assert "negative weight" in cli("fstrmepsilon", "text", "b", status=1).err


@pytest.mark.parametrize("backoff", ["#0", ""])
def test_arpa2fst_is_kaldis(cli, backoff):
    Path("lm").write_text(ARPA)
    cli("arpa2fst", f"--disambig-symbol={backoff}", "--write-symbol-table=words", "lm", "ours")
    kaldilm.arpa2fst("lm", "theirs", disambig_symbol=backoff, read_symbol_table="words")
    sentences = {"ours": {}, "theirs": {}}
    for name, best in sentences.items():
        for (_, words), cost in paths(name, 8).items():
            if len(words) <= (3 if backoff else 4):
                best[words] = min(cost, best.get(words, math.inf))
    assert len(sentences["ours"]) > 10
    assert sentences["ours"] == pytest.approx(sentences["theirs"], abs=1e-4)
    cli("arpa2fst", "lm", "spelled")
    assert "\t<s>\t<s>\n" in openfst("fstprint spelled")
