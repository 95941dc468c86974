"""The CPU time of feature extraction, beside kaldi-native-fbank and Kaldi, on LibriSpeech.

Ours dithers, and resamples where the row says so. The peer does neither, and its time includes
passing samples in and frames out, as any Python program must.
"""

import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path

from common import beside_kaldi, cpu_time, parser

# isort: split
import kaldi_native_fbank as knf
import numpy as np
import soundfile

from kjuicer.features.extractor import FULL_SCALE, Extractor
from kjuicer.features.mel import Fbank, Mfcc
from kjuicer.features.pitch import Pitch
from kjuicer.features.plp import Plp
from kjuicer.features.resample import resample

RATE = 16000
PIECE_SECONDS = 0.25
Work = Callable[[np.ndarray], object]


def peer(extractor: Extractor) -> Work:
    """The peer's features of the same size. It has no PLP or pitch, so they stand beside MFCC."""
    is_fbank = isinstance(extractor, Fbank)
    options = knf.FbankOptions() if is_fbank else knf.MfccOptions()
    options.frame_opts.dither, options.frame_opts.samp_freq = 0, extractor.sample_frequency
    options.mel_opts.num_bins = getattr(extractor, "num_mel_bins", Mfcc.num_mel_bins)
    if isinstance(extractor, Mfcc):
        options.num_ceps = extractor.num_ceps

    def work(samples: np.ndarray) -> np.ndarray:
        computer = (knf.OnlineFbank if is_fbank else knf.OnlineMfcc)(options)
        computer.accept_waveform(extractor.sample_frequency, (samples * FULL_SCALE).tolist())
        computer.input_finished()
        return np.array([computer.get_frame(t) for t in range(computer.num_frames_ready)])

    return work


def ours(extractor: Extractor, rate: int, in_pieces: bool = False) -> Work:
    def streamed(samples: np.ndarray) -> list[np.ndarray]:
        stream, size = extractor.stream(rate), round(PIECE_SECONDS * rate)
        pieces = (samples[first : first + size] for first in range(0, len(samples), size))
        return [*map(stream.accept, pieces), stream.finish()]

    return streamed if in_pieces else lambda samples: extractor(samples, rate)


def compare_programs(signals: list[np.ndarray]) -> None:
    """Whole processes on WAV files. Kaldi spends most of its time on dither."""
    with tempfile.TemporaryDirectory() as scratch:
        script = Path(scratch, "wav.scp")
        with script.open("w") as lines:
            for number, signal in enumerate(signals):
                soundfile.write(f"{scratch}/{number}.wav", signal, RATE)
                print(number, f"{scratch}/{number}.wav", file=lines)
        for dither in ("--dither=1", "--dither=0"):
            print(dither, end=" ")
            beside_kaldi("compute-mfcc-feats", [dither, f"scp:{script}", "ark:/dev/null"])


def main() -> None:
    options = parser(__doc__)
    options.set_defaults(utterances=10)
    arguments = options.parse_args()
    files = sorted((arguments.shared / "corpora/librispeech").rglob("*.flac"))
    files = files[:: max(1, len(files) // arguments.utterances)][: arguments.utterances]
    signals = [soundfile.read(file, dtype="float32")[0] for file in files]
    rows = [
        ("MFCC", Mfcc(), RATE, False),
        ("MFCC, 40 of 40 filters", Mfcc(num_mel_bins=40, num_ceps=40), RATE, False),
        ("80 filterbanks", Fbank(num_mel_bins=80), RATE, False),
        ("MFCC from 44.1 kHz", Mfcc(allow_downsample=True), 44100, False),
        (f"MFCC in pieces of {PIECE_SECONDS} s", Mfcc(), RATE, True),
        ("PLP", Plp(), RATE, False),
        ("Pitch", Pitch(), RATE, False),
        (f"Pitch in pieces of {PIECE_SECONDS} s", Pitch(), RATE, True),
    ]
    print(f"{sum(map(len, signals)) / RATE:.0f} s of audio; medians over utterances, in turns")
    for name, extractor, rate, in_pieces in rows:
        own, other, times = ours(extractor, rate, in_pieces), peer(extractor), []
        own(signals[0])  # Builds its tables.
        for signal in signals:
            frames, at_rate = 100 * len(signal) / RATE, resample(signal, RATE, rate)
            times.append((cpu_time(own, at_rate)[0] / frames, cpu_time(other, signal)[0] / frames))
        mine, theirs = (1e6 * statistics.median(column) for column in zip(*times, strict=True))
        ratio = statistics.median(peers / one for one, peers in times)
        print(
            f"{name:28}{mine:6.1f} µs a frame, the peer {theirs:5.1f}: {ratio:4.1f} times as fast"
        )
    compare_programs(signals)


if __name__ == "__main__":
    main()
