"""The kinds of LM that the CTC search takes, on speechocean762's stored posteriors.

KenLM's binaries of the large LM are timed beside a compiled one, and their scores are compared with
the kenlm package's. Then come the error rates with the large LM, the training text's, their
mixture, and an LM over the letters of that text.
"""

import math
import subprocess
import tempfile
import time
from pathlib import Path

import common
import kaldiio
import kenlm

import kjuicer
from kjuicer.lm.files import open_kenlm
from kjuicer.rescore.spelled import SpelledLm


def timed(work):
    """The result, and the least CPU time of three runs."""
    seconds = []
    for _ in range(3):
        started = time.process_time()
        result = work()
        seconds.append(time.process_time() - started)
    return result, min(seconds)


def largest_difference(binary, results):
    """In log10, over the N best texts that have only words of the LM."""
    ours, theirs = SpelledLm(binary), kenlm.Model(str(binary))
    known, differences = set(open_kenlm(binary).spellings), []
    for result in results:
        for path in ours.add_to(result.lattice.scale(lm_scale=0)).nbest(10):
            words = [result.spellings[word] for word in path.words]
            if known.issuperset(words):
                score = sum(entry[0] for entry in theirs.full_scores(" ".join(words)))
                differences.append(abs(path.graph_cost / math.log(10) + score))
    return max(differences), len(differences)


def compare_binaries(tokens, scores, compiled, binaries):
    expected = None
    for lm in (compiled, *binaries):
        decoder, opening = timed(lambda lm=lm: kjuicer.CtcDecoder(tokens, lm))
        results, seconds = timed(lambda own=decoder: list(map(own.decode, scores.values())))
        expected = expected or (results, seconds)
        same = sum(a.text == b.text for a, b in zip(results, expected[0], strict=True))
        print(
            f"{lm.name}: opens in {opening:.2f} s, decodes in {seconds:.3f} s "
            f"({seconds / expected[1]:.2f} times), {same} of {len(results)} texts the same"
        )
        if lm != compiled:
            difference, count = largest_difference(lm, results)
            print(f"  scores differ by at most {difference:.1e} in {count} texts")


def compare_lms(shared, tokens, scores, compiled, work):
    corpus = shared / "corpora/speechocean762"
    said = dict(line.strip().split(None, 1) for line in (corpus / "dev/text").open())
    texts = [line.split(None, 1)[1] for line in (corpus / "train/text").open()]
    heard = {said[key] for key in scores}
    others = [text for key, text in said.items() if key not in scores and text not in heard]
    (work / "held_out.txt").write_text("\n".join(others))
    letters = (" ".join("|".join(text.split()) + "|") for text in texts)
    (work / "letters.txt").write_text("\n".join(letters))
    large, small = (shared / f"lm/{name}.3g.arpa.gz" for name in ("en-us", "speechocean762-train"))
    for command in (
        ["mix-lm", f"--tune={work}/held_out.txt", large, small, work / "mixture.arpa"],
        ["train-lm", "--order=6", work / "letters.txt", work / "letters.arpa"],
    ):
        subprocess.run([common.KJUICER, *command], check=True)
    for lm in (None, compiled, small, work / "mixture.arpa", work / "letters.arpa"):
        decoder = kjuicer.CtcDecoder(tokens, lm)
        found = {key: decoder.decode_text(rows) for key, rows in scores.items()}
        wer = kjuicer.wer({key: said[key] for key in scores}, found).wer
        print(f"{lm.name if lm else 'no LM'}: WER {wer:.2f}", flush=True)


def main():
    parser = common.parser(__doc__)
    parser.add_argument("binaries", nargs="*", type=Path, help="the large LM, from build_binary")
    arguments = parser.parse_args()
    shared = arguments.shared
    scores = dict(kaldiio.load_ark(str(shared / "ctc/speechocean762.ark")))
    with tempfile.TemporaryDirectory() as folder:
        compiled = Path(folder, "large.kjlm")
        subprocess.run(
            [common.KJUICER, "compile-lm", shared / "lm/en-us.3g.arpa.gz", compiled], check=True
        )
        compare_binaries(shared / "ctc/vocab.json", scores, compiled, arguments.binaries)
        compare_lms(shared, shared / "ctc/vocab.json", scores, compiled, Path(folder))


if __name__ == "__main__":
    main()
