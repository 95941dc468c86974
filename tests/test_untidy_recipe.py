"""A whole recipe gives the same files from untidy inputs, in folders with awkward names."""

import gzip
import random
import re
import shlex
import unicodedata
from pathlib import Path

import soundfile

AWKWARD = "Ann's [1], $HOME *é: "  # Starts the name of each folder of the untidy recipe.
SHORT = ("--num-iters", 3, "--max-iter-inc", 2, "--realign-iters", "1 2")
NUMBERED = ("silence_phones.txt", "nonsilence_phones.txt", "extra_questions.txt")  # Order counts.
RESULTS = (
    *("lang/words.txt", "lm/G.fst", "mono/final.mdl", "tri/final.mdl", "ali/ali.1.gz"),
    *("graph/HCLG.fst", "tri/decode/lat.1.gz", "tri/decode/wer_10_0.0", "rescored/wer_10_0.0"),
    "hits/hits.ctm",
)


def inputs(corpus, audio):
    """Lines by file name. Speaker "1" is a prefix of "13", and one transcript is empty."""
    names = ("lexicon.txt", "optional_silence.txt", *NUMBERED)
    files = {f"dict/{n}": (corpus / "data/local/dict" / n).read_text().splitlines() for n in names}
    files["dict/lexicon.txt"] += ["CAFÉ K AA F EY", "CAFÉ(2) K AH F EY", ";;; A remark."]
    files |= {
        "conf/mfcc.conf": ["--use-energy=false", "--dither=0"],
        "conf/keywords": ["CAFÉ", "C"],
    }
    tables = [
        (corpus / "data/train" / name).read_text().splitlines()[:8] for name in ("wav.scp", "text")
    ]
    for number, (source, text) in enumerate(zip(*tables, strict=True)):
        speaker = ("1", "13")[number % 2]
        key, file = f"{speaker}_é{number}", audio / f"{number}.wav"
        file.symlink_to(corpus / source.split()[1])
        end = f"{soundfile.info(file).duration + 0.004:.3f}" if number % 2 else -1
        lines = {
            "wav.scp": f"r{number} " + (f"cat {shlex.quote(str(file))} |" if number else str(file)),
            "segments": f"{key} r{number} 0 {end}",
            "utt2spk": f"{key} {speaker}",
            "text": " ".join([key, *text.replace(" ONE", " CAFÉ").split()[1:] * (number != 7)]),
        }
        for name, line in lines.items():
            files.setdefault(f"data/{name}", []).append(line)
    files["conf/sentences"] = [line.partition(" ")[2] for line in files["data/text"][:7]]
    return files


def save_untidily(path, lines):
    if path.name not in NUMBERED:
        # A word's pronunciations keep their order, since a flat start takes the first.
        keys = {line: re.split(r"[ (]", line)[0] for line in lines}
        lines = sorted(sorted(lines), key=lambda line: random.Random(keys[line]).random())
    text = "\r\n\r\n".join(line.replace(" ", " \t", 1) for line in lines)
    path.write_bytes(unicodedata.normalize("NFD", text).encode("utf-16"))
    if path.name == "wav.scp":  # A name inside a command must be spelled as it is on disk.
        path.write_bytes(text.encode("utf-8-sig"))


def run_recipe(cli, corpus, prefix):
    def at(name):
        return Path(prefix + name)

    at("audio").mkdir()
    for name, lines in inputs(corpus, at("audio")).items():
        at(name).parent.mkdir(exist_ok=True)
        if prefix:
            save_untidily(at(name), lines)
        else:
            tidy = lines if name.endswith(NUMBERED) else sorted(lines)
            at(name).write_text("".join(line + "\n" for line in tidy), encoding="utf-8")
    data, lang, tri, graph, arpa = map(at, ("data", "lang", "tri", "graph", "conf/lm.arpa"))
    cli("prepare-lang", at("dict"), "<UNK>", at("tmp"), lang)
    cli("train-lm", at("conf/sentences"), arpa)
    cli("format-lm", lang, arpa, at("lm"))
    cli("make-features", "--mfcc-config", at("conf/mfcc.conf"), data)
    cli("train", "mono", *SHORT, "--totgauss", 120, data, lang, at("mono"))
    cli("align", "--nj", 1, data, lang, at("mono"), at("ali"))
    cli("train", "deltas", *SHORT, 130, 130, data, lang, at("ali"), tri)
    cli("mkgraph", at("lm"), tri, graph)
    cli("decode", "--nj", 1, graph, data, tri / "decode")
    cli("lmrescore", at("lm"), at("lm"), data, tri / "decode", at("rescored"))
    keywords = ("--keywords", at("conf/keywords"), "--lexicon", at("dict/lexicon.txt"))
    cli("spot", *keywords, "--threshold", 0.01, at("mono"), data, at("hits"))
    cli("convert-data", data, at("cuts/cuts.jsonl"))
    cli("convert-data", at("cuts"), at("back"))
    said = cli("transcribe", tri, graph, at("back")).out
    results = {name: at(name).read_bytes() for name in RESULTS} | {"said": said.encode()}
    return {n: gzip.decompress(x) if n.endswith(".gz") else x for n, x in results.items()}


def decomposed(data):
    for letter in "éÉ":
        data = data.replace(letter.encode(), unicodedata.normalize("NFD", letter).encode())
    return data


def test_untidy_files_and_folders_change_nothing(tiny_system, cli, tmp_path, monkeypatch):
    results = []
    for prefix in ("", AWKWARD):
        (tmp_path / f"{prefix}recipe").mkdir()
        monkeypatch.chdir(tmp_path / f"{prefix}recipe")
        results.append(run_recipe(cli, tiny_system, prefix))
    clean, untidy = results
    assert [name for name in clean if decomposed(clean[name]) != decomposed(untidy[name])] == []
    assert all("CAFE\u0301".encode() in untidy[name] for name in ("lang/words.txt", "said"))
    assert all("1_e\u03010".encode() in untidy[name] for name in ("ali/ali.1.gz", "said"))
    assert (
        all(clean.values())
        and "CAFÉ".encode() in clean["said"]
        and len(clean["said"].splitlines()) == 8
    )
