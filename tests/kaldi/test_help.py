"""Each option of a Kaldi program is ours too, with the same default, or is listed here."""

import re
from fnmatch import fnmatch

import pytest

from kjuicer.cli.commands import commands

# By reason: patterns of "program --option". Ours lacks each, ignores it, takes only its default,
# or has another default.
DIFFERENCES = {
    "It tunes how Kaldi computes, and no result depends on it": """
        * --hash-ratio, * --prune-interval, * --memory-pool-*, * --num-threads-*,
        * --max-feature-vectors, * --optimization.*, ivector-extract-online2 --num-threads,
        lattice-lmrescore --num-states-cache, wav-to-duration --read-entire-file,
        nnet3-latgen-faster-batch --*minibatch*, fsttablecompose --match-side,
        online2-* --chunk-length""",
    "It is for debugging Kaldi, or only changes its log": """
        * --debug-mel, * --debug-computation, * --computation.debug, lattice-align-* --test,
        lattice-align-words-lexicon --allow-duplicate-paths, arpa2fst --max-arpa-warnings""",
    "Kaldi ignores it too": """
        compute-wer --text, ivector-extract-online2 --use-most-recent-ivector""",
    "We always do what it asks for": """
        arpa2fst --ilabel-sort, lattice-determinize-pruned --max-loop""",
    "No script of Kaldi's steps/ or utils/ changes it, so we refuse other values": """
        arpa2fst --?os-symbol, compute-* --output-format, copy-feats --sphinx-in,
        fstdeterminizestar --delta, fsttablecompose --compose-filter, fsttablecompose --connect,
        gmm-latgen-faster-parallel --log-sum-exp-prune, lattice-determinize-pruned --max-arcs,
        lattice-determinize-pruned --max-states, lattice-determinize-pruned --retry-cutoff,
        nnet3-latgen-faster-batch --ensure-exact-final-context""",
    "Most machines have no GPU": "nnet3-compute --use-gpu",
}
PATTERNS = [pattern.strip() for text in DIFFERENCES.values() for pattern in text.split(",")]

_KALDIS = re.compile(r"^  (--[\w.-]+)\s*: .*?\(\w+, default = (.*?)\)$", re.M | re.S)
_OURS = re.compile(r"^  (--[\w.-]+)=(.*)\n((?: {6}.*\n?)*)", re.M)
_NOT_OBEYED = re.compile(r"\bno effect\b(?! with)|\bignored\b|One of: [^,]*$", re.I)


def value(text):
    text = text.strip('"')
    try:
        return pytest.approx(float(text), rel=1e-5)
    except ValueError:
        return text


def differences(kaldis_help, our_help):
    """The options of Kaldi's that we do not obey with the same default."""
    ours = {
        name.replace(".", "-"): value(default)
        for name, default, about in _OURS.findall(our_help)
        if not _NOT_OBEYED.search(" ".join(about.split()))
    }
    for name, default in _KALDIS.findall(kaldis_help.partition("Standard options")[0]):
        wanted = value(default)
        if ours.get(name.replace(".", "-")) != getattr(wanted, "expected", wanted):
            yield name


def test_options_are_kaldis_or_are_listed(live, cli):
    found, compared = [], 0
    for program in sorted(set(commands("programs")) - {"bmm-info"}):
        done = live.attempt(f"{program} --help")
        assert "sage" in done.stdout + done.stderr, program
        compared += len(_KALDIS.findall(done.stderr))
        found += [f"{program} {x}" for x in differences(done.stderr, cli(program, "--help").out)]
    assert compared > 800
    assert [item for item in found if not any(fnmatch(item, p) for p in PATTERNS)] == []
    assert [p for p in PATTERNS if not any(fnmatch(item, p) for item in found)] == []


@pytest.mark.parametrize(
    ("ours", "is_different"),
    [
        ("  --beam=16.0\n      The beam.\n", False),
        ("  --beam=13.0\n      The beam.\n", True),
        ("  --beam=16.0\n      No effect.\n", True),
        ("  --beam=16.0\n      The beam. One of: 16.0.\n", True),
        ("  --width=16.0\n      The beam.\n", True),
    ],
)
def test_the_comparison_sees_each_kind_of_difference(ours, is_different):
    kaldis = "  --beam     : How wide (float, default = 16)\n"
    assert list(differences(kaldis, ours)) == ["--beam"] * is_different
