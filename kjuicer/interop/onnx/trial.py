"""Run as a program, this loads an ONNX file and runs it once, on zeros.

onnxruntime may crash or hang on a damaged file, so a process of its own tries each first. An error
that it raises here is left for the caller to meet and report.
"""

import sys
from contextlib import suppress

import numpy as np
import onnxruntime

_FRAMES, _SAMPLES = 100, 16000
TYPES: dict[str, type] = {
    "tensor(float)": np.float32,
    "tensor(float16)": np.float16,
    "tensor(int64)": np.int64,
    "tensor(int32)": np.int32,
    "tensor(bool)": np.bool_,
}


def _try(file: str) -> None:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(file, options, ["CPUExecutionProvider"])
    length = _SAMPLES if len(session.get_inputs()[0].shape) == 2 else _FRAMES
    inputs: dict[str, np.ndarray] = {}
    for place, own in enumerate(session.get_inputs()):
        shape = [1, *(size if isinstance(size, int) else length for size in own.shape[1:])]
        value = 0 if place == 0 else length if len(shape) == 1 else 1  # A length, or a mask.
        inputs[own.name] = np.full(shape, value, TYPES[own.type])
    session.run(None, inputs)


if __name__ == "__main__":
    with suppress(Exception):
        _try(sys.argv[1])
