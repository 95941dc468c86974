"""Decoding with a Kaldi or Vosk model on the CPU must not import torch."""

import json
import subprocess
import sys

import numpy as np
import pytest

PROGRAM = """
import json, sys, numpy, kjuicer
recognizer = kjuicer.Recognizer(sys.argv[1], **json.loads(sys.argv[2]))
samples, stream = numpy.load(sys.argv[3]), recognizer.stream(endpoints=False)
print(recognizer.transcribe(samples).text, (stream.accept(samples) + stream.finish())[0].text)
print("torch" in sys.modules)
"""


@pytest.mark.parametrize("kind", ["online", "vosk"], indirect=True)
def test_a_recognizer_needs_no_torch(kind, tmp_path):
    np.save(tmp_path / "a.npy", kind.say("YES"))
    arguments = [kind.folder, json.dumps(kind.options, default=str), tmp_path / "a.npy"]
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, *arguments], capture_output=True, text=True
    )
    assert done.stdout.split() == ["YES", "YES", "False"], done.stderr
