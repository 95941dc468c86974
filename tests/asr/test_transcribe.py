import json
from pathlib import Path

import lhotse
import numpy as np
import pytest
import soundfile

SYSTEM = ("--beam", 20, "exp/tri1", "exp/tri1/graph")


def table(text):
    return {key: rest for key, *rest in map(str.split, text.splitlines())}


@pytest.fixture
def speaker(tiny):
    """A data directory with the audio of one speaker, and no features."""
    Path("one").mkdir()
    for name in ("wav.scp", "text", "utt2spk"):
        lines = Path("data/test", name).read_text().splitlines(keepends=True)
        Path("one", name).write_text("".join(line for line in lines if line.startswith("eve")))
    return table(Path("one/wav.scp").read_text())


def test_a_data_set_gets_the_words_of_decode_in_any_form(speaker, cli):
    best = table(Path("exp/tri1/decode_test/scoring_kaldi/penalty_0.0/12.txt").read_text())
    expected = {key: best[key] for key in speaker}
    assert table(cli("transcribe", *SYSTEM, "one").out) == expected
    cli("convert-data", "one", "recordings.jsonl.gz")
    options = ("--format", "lhotse", "--output", "out.jsonl.gz", "--num-threads", 2)
    cli("transcribe", *options, *SYSTEM, "recordings.jsonl.gz")
    found = lhotse.load_manifest("out.jsonl.gz")
    lhotse.validate_recordings_and_supervisions(lhotse.load_manifest("recordings.jsonl.gz"), found)
    assert {item.id: [w.symbol for w in item.alignment["word"]] for item in found} == expected


def test_decode_gives_the_same_lattices_for_a_manifest(speaker, cli):
    cli("convert-data", "one", "recordings.jsonl.gz")
    cli("make-features", "one")
    cli("convert-data", "one", "cuts.jsonl.gz")
    results = set()
    for number, data in enumerate(["one", "recordings.jsonl.gz", "cuts.jsonl.gz"]):
        cli("decode", "--beam=8", "exp/tri1/graph", data, out := Path(f"exp/tri1/decode_{number}"))
        wer = (out / "scoring_kaldi/best_wer").read_text().split("]")[0]
        results.add(((out / "lat.1.gz").read_bytes(), wer))
    assert len(results) == 1


def test_files_of_any_rate_and_format(speaker, cli):
    samples, rate = soundfile.read(speaker["eve-01"][0])
    soundfile.write("as is.wav", samples, rate)
    high = 3 * np.fft.irfft(np.fft.rfft(samples), 3 * len(samples))
    soundfile.write("high.flac", np.column_stack([high, high]), 3 * rate, "PCM_24")
    files = ("high.flac", "gone.wav", "as is.wav")
    outcome = cli("transcribe", "--format", "json", *SYSTEM, *files)
    first, second = map(json.loads, outcome.out.splitlines())
    assert (first["id"], second["id"]) == ("high", "as_is")
    assert first["text"] == second["text"] and first["text"].startswith("ERASE C Q F")
    assert "gone.wav" in outcome.err and "failed for 1" in outcome.err
    ctm = [
        line.split()
        for line in cli("transcribe", "--format=ctm", *SYSTEM, files[2]).out.splitlines()
    ]
    assert [(row[4], float(row[2])) for row in ctm] == [
        (word["word"], word["start"]) for word in second["words"]
    ]


def test_features_that_do_not_fit_the_model_stop_the_job(speaker, cli):
    options = ("--feature-config", "conf/mfcc_hires.conf")
    log = cli("transcribe", *options, *SYSTEM, "one", status=1).err
    assert "takes 39" in log and len(log.splitlines()) == 1
