from pathlib import Path

import pytest


def speakers(*names, source="data/test", target="some"):
    """A data directory with the utterances whose ids start with one of the names."""
    Path(target).mkdir()
    for name in ("feats.scp", "cmvn.scp", "text", "utt2spk", "wav.scp"):
        lines = Path(source, name).read_text().splitlines(keepends=True)
        kept = (x for x in lines if x.startswith(names) or name == "cmvn.scp")
        Path(target, name).write_text("".join(kept))
    return target


@pytest.fixture
def audio(tiny_system):
    """It says ERASE C Q F SEVEN, and is the utterance eve-01."""
    return tiny_system / "speech.wav"
