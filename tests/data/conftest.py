from pathlib import Path

import numpy as np
import pytest
import soundfile

# Speaker "1" is a prefix of "13", so utterances and speakers sort differently. No file is sorted.
TABLES = {
    "wav.scp": "mono my audio/mono.flac\nboth cat 'my audio/both.wav' |\n",
    "segments": "1_b mono 1 -1\n13_a both 0.5 1.504 1\n1_a mono 0 0.75\n13_b both 0.1 0.6 0\n",
    "text": "1_b\n13_a CAFÉ  NOIR\n1_a YES\n13_b NO\n",
    "utt2spk": "1_b 1\n13_a 13\n1_a 1\n13_b 13\n",
    "spk2gender": "13 m\n1 f\n",
    "spk2age": "1 6\n13 41\n",
    "spk2accent": "13 north east\n",
    "utt2lang": "1_b en\n13_a fr\n1_a en\n13_b fr\n",
    "utt2mood": "1_b calm\n13_a 007\n1_a cross\n",
    "utt2room": "1_b a\n13_a b\n1_a a\n13_b b\n",
    "reco2file_and_channel": "mono m A\nboth b A\n",
    "reco2dur": "mono 2.00\nboth 1.50\n",
}


@pytest.fixture
def data(tmp_path, monkeypatch):
    """A small and awkward data directory, in a recipe with conf/mfcc.conf."""
    monkeypatch.chdir(tmp_path)
    for folder in ("my audio", "my data", "conf"):
        Path(folder).mkdir()
    noise = np.random.default_rng(0).integers(-9000, 9000, (32037, 2), np.int16)
    soundfile.write("my audio/mono.flac", noise[:, 0], 16000)
    soundfile.write("my audio/both.wav", noise[:24000], 16000)
    Path("conf/mfcc.conf").write_text("--use-energy=false\n--num-ceps=12\n")
    for name, text in TABLES.items():
        Path("my data", name).write_text(text, encoding="utf-8")
    return Path("my data")
