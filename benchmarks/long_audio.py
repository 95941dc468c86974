"""AN4's utterances joined into one recording, against the same one by one; and memory by length."""

import os
import tempfile
from pathlib import Path

import common
import numpy as np
import soundfile

from kjuicer import Recognizer
from kjuicer.data.corpus import Corpus
from kjuicer.evaluate.wer import ErrorCounts

SYSTEMS = {"tri1": "conf/mfcc.conf", "chain": "conf/mfcc_hires.conf"}
RATE = 16000


def clips_of(corpus: Corpus, count: int) -> dict[str, np.ndarray]:
    return {name: corpus.audio(name).samples for name in list(corpus.segments)[:count]}


def compare(system: str, corpus: Corpus, clips: dict[str, np.ndarray]) -> None:
    recognizer = Recognizer(f"exp/{system}", feature_config=SYSTEMS[system])
    said = [word for name in clips for word in corpus.text[name]]
    apart = [word.text for clip in clips.values() for word in recognizer.transcribe(clip).words]
    together = recognizer.transcribe(np.concatenate(list(clips.values()))).text.split()
    rates = (ErrorCounts.of(said, words).wer for words in (apart, together))
    print("{}: WER {:.2f} one by one, {:.2f} joined".format(system, *rates), flush=True)


def growth(corpus: Corpus, clips: dict[str, np.ndarray], minutes: int, folder: Path) -> None:
    names, seconds = [], 0.0
    with soundfile.SoundFile(folder / "long.wav", "w", RATE, 1) as file:
        while seconds < 60 * minutes:
            names.append(list(clips)[len(names) % len(clips)])
            file.write(clips[names[-1]])
            seconds += len(clips[names[-1]]) / RATE
    words = [word for name in names for word in corpus.text[name]]
    (folder / "wav.scp").write_text(f"long {folder}/long.wav\n")
    (folder / "utt2spk").write_text("long long\n")
    (folder / "text").write_text(" ".join(["long", *words]) + "\n")
    commands = {
        "transcribe": [f"--output={folder}/out", "exp/tri1", f"{folder}/long.wav"],
        "make-features": [str(folder)],
        "align": [str(folder), "data/lang", "exp/tri1", f"{folder}/ali"],
    }
    for name, arguments in commands.items():
        usage = common.measure([common.KJUICER, name, *arguments])
        print(f"{minutes} minutes, {name}: {usage}", flush=True)
    aligned = len((folder / "ali/words.ctm").read_text().splitlines())
    print(f"{aligned} of {len(words)} words are aligned")


def main() -> None:
    parser = common.parser(__doc__)
    parser.set_defaults(utterances=130)
    parser.add_argument("--data", default="data/test", help="data/train is for tuning")
    parser.add_argument("--minutes", type=int, nargs="*", default=[6, 60])
    arguments = parser.parse_args()
    os.chdir(arguments.shared / "kaldi" / "an4")
    corpus = Corpus(arguments.data)
    clips = clips_of(corpus, arguments.utterances)
    for system in SYSTEMS:
        compare(system, corpus, clips)
    for minutes in arguments.minutes:
        with tempfile.TemporaryDirectory() as folder:
            growth(corpus, clips, minutes, Path(folder))


if __name__ == "__main__":
    main()
