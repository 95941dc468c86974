"""An ONNX file with its tokens and its front end, as a `WaveNetwork`."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
from numpy.typing import NDArray

from kjuicer.asr.live.windows import measured_hop
from kjuicer.errors import KjuicerError
from kjuicer.interop.huggingface.files import reason
from kjuicer.interop.onnx import trial
from kjuicer.interop.onnx.front_ends import RATE, FrontEnd, filterbank_front_end
from kjuicer.io.cache import cached_arrays
from kjuicer.search.ctc.tokens import Tokens

_TOKEN_FILES = ("tokens.txt", "units.txt", "model_config.yaml", "tokenizer.model", "vocab.txt")
_TRIAL_SECONDS, _TRIAL_BYTES_PER_SECOND = 60, 1 << 21
_FATAL_ONLY = 4
_FEWEST_SAMPLES = 4000  # With fewer, the subsampling layers of some networks have no output.


class OnnxNetwork:
    """Threads may share it."""

    def __init__(self, file: Path, folder: Path, device: str) -> None:
        self._file = file
        _check_once(file.resolve(), file.stat().st_mtime_ns)
        with self._naming_faults():
            self.module = _session(file, device)
            self._inputs = self.module.get_inputs()
            self._output = self.module.get_outputs()[0].name
            metadata = self.module.get_modelmeta().custom_metadata_map
        self._front_end: FrontEnd
        if any(folder.glob("*processor_config.json")):
            if not find_spec("transformers"):
                raise KjuicerError(f"{folder} needs transformers; pip install transformers")
            from kjuicer.interop.huggingface.processor import Processor

            processor = Processor(folder, folder)
            self.rate, self.tokens = processor.rate, processor.tokens()
            self._front_end = lambda samples: processor(samples, "np", return_attention_mask=True)
        else:
            with self._naming_faults():
                self._front_end = filterbank_front_end(metadata, self._inputs)
            self.rate, self.tokens = RATE, Tokens(_token_file(folder))

    @contextmanager
    def _naming_faults(self) -> Iterator[None]:
        try:
            yield
        except KjuicerError as error:
            raise error.placed(self._file) from None
        except Exception as error:  # onnxruntime's have no common base.
            raise KjuicerError(
                f"{self._file}: onnxruntime cannot run it: {reason(error)}; "
                "download it again, or export it for audio of any length"
            ) from None

    @cached_property
    def hop(self) -> int:
        with self._naming_faults():
            return measured_hop(self._scores, self.rate)

    def __call__(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        with self._naming_faults():
            if len(samples) >= _FEWEST_SAMPLES:
                return self._scores(samples)
            scores = self._scores(np.pad(samples, (0, _FEWEST_SAMPLES - len(samples))))
        return scores[: len(samples) // self.hop]

    def _scores(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        values = self._front_end(samples)
        inputs: dict[str, NDArray] = {
            x.name: np.ascontiguousarray(values[x.name], trial.TYPES[x.type]) for x in self._inputs
        }
        (scores,) = self.module.run([self._output], inputs)
        if scores.ndim != 3 or scores.shape[::2] != (1, len(self.tokens)):
            raise KjuicerError(
                f"it gives the shape {list(scores.shape)}, not [1, frames, {len(self.tokens)}]; "
                "use a CTC model, with its own tokens"
            )
        return np.asarray(scores[0], np.float32)


@lru_cache
def _check_once(file: Path, _modified: int) -> None:
    """The cache remembers that a large file has passed its trial."""

    def try_it() -> dict[str, NDArray]:
        seconds = _TRIAL_SECONDS + file.stat().st_size / _TRIAL_BYTES_PER_SECOND
        command = [sys.executable, "-m", trial.__name__, str(file)]
        try:
            status = subprocess.run(command, capture_output=True, timeout=seconds).returncode
        except subprocess.TimeoutExpired:
            status = -1
        if status < 0:
            raise KjuicerError(f"{file}: onnxruntime crashes or hangs on it; it is damaged")
        return {}

    cached_arrays("onnx-trial", 1, [file], try_it)


def _session(file: Path, device: str) -> Any:
    kind, _, number = device.partition(":")
    provider = {"cpu": "CPUExecutionProvider", "cuda": "CUDAExecutionProvider"}.get(kind)
    if provider not in onnxruntime.get_available_providers():
        raise KjuicerError(
            f"this onnxruntime has no device {device}; for cuda, use onnxruntime-gpu"
        )
    options = onnxruntime.SessionOptions()
    options.log_severity_level = _FATAL_ONLY
    threads = os.environ.get("OMP_NUM_THREADS", "")  # As for torch.
    options.intra_op_num_threads = int(threads) if threads.isdecimal() else 0
    providers = [(provider, {"device_id": number} if number else {})]
    return onnxruntime.InferenceSession(str(file), options, providers, enable_fallback=False)


def _token_file(folder: Path) -> Path:
    for name in _TOKEN_FILES:
        if (folder / name).exists():
            return folder / name
    raise KjuicerError(f"{folder} has no tokens.txt; put the model's own beside it")
