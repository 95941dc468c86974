"""The speed of variable-scale analysis on AN4's test set, against Kaldi's MFCC."""

import os

import common
import features

from kjuicer.data.corpus import Corpus
from kjuicer.features.mel import Mfcc
from kjuicer.features.resample import resample
from kjuicer.methods.variable_scale.extractor import VariableScale


def main() -> None:
    arguments = common.parser(__doc__).parse_args()
    os.chdir(arguments.shared / "corpora" / "an4")
    corpus = Corpus("test")
    audio = [corpus.audio(name) for name in list(corpus.segments)[: arguments.utterances]]
    seconds = sum(item.duration for item in audio)
    for rate in (8000, 16000):
        signals = [resample(item.samples, item.rate, rate) for item in audio]
        extractors = {
            "kaldi-native-fbank's MFCC": features.peer(Mfcc(sample_frequency=rate)),
            "variable scale": features.ours(VariableScale(sample_frequency=rate), rate),
            "variable scale, every window 60 ms": features.ours(
                VariableScale(sample_frequency=rate, threshold=1e9), rate
            ),
        }
        times = {
            name: common.cpu_time(list, map(extractor, signals))[0]
            for name, extractor in extractors.items()
        }
        peer = next(iter(times.values()))
        for name, spent in times.items():
            print(
                f"{rate} Hz, {name}: {seconds / spent:.0f} x real time, {spent / peer:.2f} x peer"
            )


if __name__ == "__main__":
    main()
