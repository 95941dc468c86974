"""Word boundaries from wav2vec2 and from a GMM system, against those of another aligner.

It takes the LibriSpeech utterances whose wav2vec2 posteriors are stored, and prints the share of
words' starts and ends within 50 ms of the reference. The margin that a CTC word gets beyond its
tokens was chosen on the first reader, so the second is held out.
"""

import subprocess
import tempfile
from collections import defaultdict

import kaldiio
import numpy as np
from common import KJUICER, cpu_time, parser

import kjuicer

TOLERANCE = 0.05 + 1e-6


def main() -> None:
    shared = parser(__doc__).parse_args().shared
    corpus = shared / "corpora/librispeech"
    reference = defaultdict(list)
    for line in (corpus / "dev/words.ctm").read_text().splitlines():
        name, _, start, length, word = line.split()[:5]
        reference[name].append(kjuicer.Word(word, float(start), float(start) + float(length)))
    audio = dict(map(str.split, (corpus / "dev/wav.scp").read_text().splitlines()))
    scores = dict(kaldiio.load_ark(str(shared / "ctc/librispeech.ark")))
    readers = np.array([name.split("-")[0] for name in scores for _ in reference[name]])
    with tempfile.TemporaryDirectory() as lang:
        dictionary = shared / "corpora/speechocean762/dict"
        command = [KJUICER, "prepare-lang", dictionary, "<UNK>", f"{lang}/local", lang]
        subprocess.run(command, check=True, capture_output=True)
        gmm = kjuicer.Aligner(shared / "kaldi/librispeech/exp/tri2", lang)
        ctc = kjuicer.CtcDecoder(shared / "ctc/vocab.json")
        for system, align in (
            ("wav2vec2, from its posteriors", lambda name, text: ctc.align(scores[name], text)),
            ("GMM, from the audio", lambda name, text: gmm.align(corpus / audio[name], text)),
        ):
            errors, seconds = [], 0.0
            for name in scores:
                spent, found = cpu_time(align, name, " ".join(w.text for w in reference[name]))
                pairs = zip(found.words, reference[name], strict=True)
                errors += [(own.start - true.start, own.end - true.end) for own, true in pairs]
                seconds += spent
            is_near = 100 * (np.abs(errors) <= TOLERANCE)
            print(
                f"{system}: {is_near.mean():.1f}% of {is_near.size} boundaries, "
                f"{is_near[readers == max(readers)].mean():.1f}% for the second reader, "
                f"in {seconds:.2f} s"
            )


if __name__ == "__main__":
    main()
