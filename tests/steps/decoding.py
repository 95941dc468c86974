"""What the tests of the decode steps share."""

import gzip
from pathlib import Path

from kjuicer.io.codecs import INTEGERS, TOKENS
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.table import read_table
from kjuicer.lattice.decode_dir import lattice_files
from kjuicer.lattice.files import read_lattices

CHAIN = ("--acwt", "1.0", "--post-decode-acwt", "10.0")


def subset(source, target, speakers, utterances):
    """A data directory with the first utterances of the first speakers. Returns their names."""
    source, target = Path(source), Path(target)
    target.mkdir()
    rows = [line.split() for line in (source / "spk2utt").read_text().splitlines()[:speakers]]
    rows = [row[: 1 + utterances] for row in rows]
    keys = {key for row in rows for key in row}
    for name in ("feats.scp", "cmvn.scp", "utt2spk", "text"):
        lines = (source / name).read_text().splitlines(keepends=True)
        (target / name).write_text("".join(line for line in lines if line.split()[0] in keys))
    (target / "spk2utt").write_text("".join(" ".join(row) + "\n" for row in rows))
    return [key for row in rows for key in row[1:]]


def two_speakers(corpus, target):
    """A data directory with the audio of two of AN4's training speakers."""
    target.mkdir()
    for name in ("text", "utt2spk", "wav.scp"):
        lines = (corpus / "train" / name).read_text().splitlines(keepends=True)
        own = "".join(line for line in lines if line.startswith(("fbbh-", "mblb-")))
        (target / name).write_text(own.replace(" wav/", f" {corpus}/wav/"))


def set_entry(script, key, entry):
    """Change a line of an scp file, and return what it said."""
    entries = dict(line.split(maxsplit=1) for line in Path(script).read_text().splitlines())
    old, entries[key] = entries[key], entry
    Path(script).write_text("".join(f"{name} {value}\n" for name, value in entries.items()))
    return old


def replace_file(path, text):
    Path(path).unlink(missing_ok=True)
    Path(path).write_text(text)


def lattice_bytes(directory):
    return b"".join(gzip.decompress(file.read_bytes()) for file in lattice_files(Path(directory)))


def lattices(directory):
    return [entry for file in lattice_files(Path(directory)) for entry in read_lattices(file)]


def best_wer(directory):
    return float(Path(directory, "scoring_kaldi/best_wer").read_text().split()[1])


def same_paths(directory, expected, scale):
    """For how many utterances the best path has Kaldi's words, and Kaldi's alignment."""
    words = SymbolTable.read(Path("data/lang/words.txt"))
    texts = dict(read_table(f"ark:{expected}/best.txt", TOKENS))
    alignments = dict(read_table(f"ark:{expected}/best.ali", INTEGERS))
    best = {key: lattice.best_path(scale) for key, lattice in lattices(directory)}
    return (
        sum(list(map(words.symbol, path.words)) == texts[key] for key, path in best.items()),
        sum(path.alignment.tolist() == alignments[key].tolist() for key, path in best.items()),
    )
