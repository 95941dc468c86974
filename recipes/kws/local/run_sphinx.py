"""Searches a data set with pocketsphinx. Usage: run_sphinx.py KEYWORDS LEXICON DATA OUT"""

import json
import sys
from pathlib import Path

import soundfile
from preparation import read_lines, read_pronunciations, read_table, write_file
from sphinx_spotter import SphinxSpotter

from kjuicer import SymbolTable


def main(keywords: Path, lexicon: Path, data: Path, out: Path) -> None:
    """OUT gets the files that kjuicer spot writes, less the lattices."""
    words, pronunciations = read_lines(keywords), read_pronunciations(lexicon)
    spotter = SphinxSpotter({word: pronunciations[word] for word in words})
    durations, items, ctm = [], [], []
    for name, file in sorted(read_table(data / "wav.scp").items()):
        samples, rate = soundfile.read(file, dtype="int16")
        durations.append(f"{name} {len(samples) / rate:.3f}\n")
        for hit in spotter.spot(samples / 32768):
            item = {"version": 1, "id": name, "recording": name, "offset": 0.0, **vars(hit)}
            items.append(json.dumps(item, ensure_ascii=False) + "\n")
            times = f"{hit.start:.3f} {hit.end - hit.start:.3f}"
            ctm.append(f"{name} 1 {times} {hit.keyword} {hit.confidence:.6f}\n")
    out.mkdir(parents=True, exist_ok=True)
    SymbolTable(["<eps>", *words]).write(out / "words.txt")
    for name, lines in (("utt2dur", durations), ("hits.jsonl", items), ("hits.ctm", ctm)):
        write_file(out / name, "".join(lines))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
