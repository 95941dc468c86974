import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from kjuicer import Aligner, Recognizer, Word
from kjuicer.asr.live.sections import sections
from kjuicer.evaluate.wer import ErrorCounts
from kjuicer.io.subtitles import cues, srt_cue, vtt_cue
from tests.steps.kaldi_answers import table

OPTIONS = ("--feature-config", "conf/mfcc.conf", "exp/tri1")


@pytest.fixture
def joined(recipe):
    """long.wav, of two speakers and over a minute: its words, and the span of each one's clip."""
    files, texts = table(Path("data/test/wav.scp")), table(Path("data/test/text"))
    clips = {name: soundfile.read(files[name][0])[0] for name in list(files)[:24]}
    soundfile.write("long.wav", np.concatenate(list(clips.values())), 16000)
    ends = np.cumsum([len(clip) / 16000 for clip in clips.values()])
    assert ends[-1] > 60
    spans = zip(clips, [0, *ends], ends, strict=False)
    return [Word(text, start, end) for name, start, end in spans for text in texts[name]]


def test_a_long_file_is_one_transcript_in_every_form(joined, cli):
    short = table(Path("data/test/wav.scp"))["fcaw-an407"][0]
    lines = cli("transcribe", *OPTIONS, short, "long.wav").out.splitlines()
    name, *words = lines[1].split()
    assert len(lines) == 2 and name == "long"
    recognizer, samples = Recognizer("exp/tri1"), soundfile.read("long.wav")[0]
    spans = dict.fromkeys((round(clip.start * 16000), round(clip.end * 16000)) for clip in joined)
    apart = [w.text for a, b in spans for w in recognizer.transcribe(samples[a:b]).words]
    said = [word.text for word in joined]
    assert ErrorCounts.of(said, words).errors <= ErrorCounts.of(said, apart).errors + 4
    item = json.loads(
        cli("transcribe", "--format=json", "--num-threads=2", *OPTIONS, "long.wav").out
    )
    assert item["text"].split() == words
    assert item["words"][-1]["end"] == pytest.approx(joined[-1].end, abs=1)
    subtitles = cli("transcribe", "--format=srt", *OPTIONS, "long.wav").out
    shown = re.findall(r"(\d+)\n[\d:]{8},\d{3} --> [\d:]{8},\d{3}\n((?:.+\n)+)\n", subtitles)
    assert [int(number) for number, _ in shown] == list(range(1, len(shown) + 1))
    assert " ".join(text for _, text in shown).split() == words
    result = recognizer.transcribe((samples, 16000))
    assert result.text.split() == words and len(result.nbest(2)) == 2
    assert (
        "one recording"
        in cli("transcribe", "--format=vtt", *OPTIONS, short, "long.wav", status=1).err
    )


def test_a_pipe_is_printed_before_it_ends(joined):
    data = Path("long.wav").read_bytes()
    command = [sys.executable, "-m", "kjuicer", "transcribe", *OPTIONS, "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        child.stdin.write(data[: 30 * 32000])
        child.stdin.flush()
        assert child.stdout.readline().split()[:2] == [b"stdin", joined[0].text.encode()]
        child.stdin.close()
        assert child.stdout.read() and child.wait() == 0


def test_a_long_recording_is_aligned_with_its_whole_transcript(joined):
    found = Aligner("exp/tri1", "data/lang").align("long.wav", [word.text for word in joined]).words
    for word, clip in zip(found, joined, strict=True):
        assert clip.start - 0.1 <= word.start < word.end <= clip.end + 0.1


def test_cues_are_short_and_end_at_pauses():
    words = [Word("abcdefghi", i / 4, i / 4 + 0.2) for i in range(10)] + [Word("<unk>", 3661, 3662)]
    first, second, third = cues(words)
    assert [len(line) for line in first.text.split("\n")] == [39, 39]
    assert (second.text, second.start, second.end) == ("abcdefghi abcdefghi", 2, 2.45)
    assert srt_cue(3, third) == "3\n01:01:01,000 --> 01:01:02,000\n<unk>\n\n"
    assert vtt_cue(third) == "01:01:01.000 --> 01:01:02.000\n&lt;unk&gt;\n\n"


def test_sections_end_in_the_clearest_pause_however_the_scores_come():
    scores = np.random.default_rng(0).normal(size=(6000, 4)).astype(np.float32)
    for first, strength in ((300, 9), (1200, 3), (2000, 6), (3500, 2)):
        scores[first : first + 50, 1] += strength * 10
    for pieces in (1, 77):
        found = list(sections(np.array_split(scores, pieces), np.arange(4) == 1, 0.01))
        assert [section.first_frame for section in found] == [0, 2025, 3525]
        assert np.array_equal(np.concatenate([section.scores for section in found]), scores)
