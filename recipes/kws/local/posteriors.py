"""Prints a CTC network's log-posteriors as a text archive. Usage: posteriors.py MODEL DATA

The network is most of the cost of a search, so it runs once, and each search takes --posteriors.
"""

import sys
from pathlib import Path

import numpy as np
import soundfile
import torch
import transformers
from preparation import read_table


def main(name: str, data: str) -> None:
    extractor = transformers.AutoFeatureExtractor.from_pretrained(name)
    network = transformers.AutoModelForCTC.from_pretrained(name, use_safetensors=True).eval()
    with torch.inference_mode(), torch.nn.utils.parametrize.cached():
        for utterance, file in read_table(Path(data, "wav.scp")).items():
            samples, rate = soundfile.read(file, dtype="float32")
            inputs = extractor(samples, sampling_rate=rate, return_tensors="pt")
            print(utterance, "[")
            np.savetxt(sys.stdout, network(**inputs).logits[0].log_softmax(-1), "%.3f")
            print("]")


if __name__ == "__main__":
    main(*sys.argv[1:])
