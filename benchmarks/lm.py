"""Time and memory of the language model commands on the large model, beside Kaldi's arpa2fst."""

import gzip
import shutil
import sys
import tempfile
from pathlib import Path

from common import KJUICER, cpu_time, measure, parser

from kjuicer.lm.files import load_lm

MAKE_G = """
import sys
from kjuicer.fst.files import write_fst
from kjuicer.io.symbols import SymbolTable
from kjuicer.lm.files import load_grammar
write_fst(sys.argv[3], load_grammar(sys.argv[1], SymbolTable.read(sys.argv[2])))
"""
# kaldilm always spells the FST out as text too, which Kaldi's own program does not.
ARPA2FST = """
import sys, kaldilm
kaldilm.arpa2fst(sys.argv[1], sys.argv[3], read_symbol_table=sys.argv[2], disambig_symbol="#0")
"""


def main(shared: Path, folder: Path) -> None:
    packed, plain = shared / "lm" / "en-us.3g.arpa.gz", folder / "lm.arpa"
    words = shared / "kaldi" / "speechocean762" / "data" / "lang" / "words.txt"
    with gzip.open(packed) as source, plain.open("wb") as target:
        shutil.copyfileobj(source, target)
    compiled, files = folder / "lm.kjlm", [plain, words, folder / "G.fst"]
    usages = {
        "G.fst, kaldilm": measure([sys.executable, "-c", ARPA2FST, *files]),
        "G.fst, kjuicer": measure([sys.executable, "-c", MAKE_G, *files]),
        "compile-lm": measure([KJUICER, "compile-lm", packed, compiled]),
        "prune-lm": measure([KJUICER, "prune-lm", packed, folder / "pruned.arpa.gz"]),
    }
    peer = usages["G.fst, kaldilm"]
    for name, usage in usages.items():
        print(
            f"{name:16}{usage.cpu:6.1f} s ({usage.cpu / peer.cpu:.2f} of kaldilm)"
            f"{usage.megabytes:6.0f} MB ({usage.megabytes / peer.megabytes:.2f})"
        )
    seconds, megabytes = cpu_time(load_lm, compiled)[0], compiled.stat().st_size / 1e6
    print(f"The compiled model has {megabytes:.0f} MB, and opens in {seconds:.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(parser(__doc__).parse_args().shared, Path(scratch))
