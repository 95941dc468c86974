"""A model's tokens and network, as transformers loads them."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
import transformers
from numpy.typing import NDArray

from kjuicer.acoustic.model import checked_device
from kjuicer.errors import KjuicerError
from kjuicer.interop.huggingface.files import reason
from kjuicer.interop.huggingface.precision import at_precision
from kjuicer.search.ctc.tokens import Tokens

_LOCAL: dict[str, Any] = {"local_files_only": True, "trust_remote_code": False}
_TRAINING_ONLY = "masked_spec_embed"
_PROBE_SECONDS = 0.64  # A whole number of frames at any usual frame rate.


class Network:
    """Each part is loaded when it is first needed. Threads may share the loaded parts."""

    def __init__(self, name: Path, folder: Path, device: str, precision: str = "float32") -> None:
        self._precision = precision
        self._name, self._folder, self._device = name, folder, device
        with self._loading("configuration"):
            self._config = transformers.AutoConfig.from_pretrained(folder, **_LOCAL)
        with self._loading("feature extractor"):
            self._features = transformers.AutoFeatureExtractor.from_pretrained(folder, **_LOCAL)
            self.rate = int(self._features.sampling_rate)

    @contextmanager
    def _loading(self, part: str) -> Iterator[None]:
        """Without the library's progress bars and reports, and with its errors as ours."""
        logging = transformers.utils.logging
        verbosity, has_bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
        logging.set_verbosity_error()
        logging.disable_progress_bar()
        try:
            yield
        except Exception as error:
            if "trust_remote_code" in str(error):
                fault = "it needs the repository's own code, which is never run"
                remedy = "run the model yourself, and give its output to kjuicer.CtcDecoder"
            else:
                fault, remedy = reason(error), "save the processor and the model in one folder"
            raise KjuicerError(f"{self._name}: cannot load its {part}: {fault}; {remedy}") from None
        finally:
            logging.set_verbosity(verbosity)
            if has_bars:
                logging.enable_progress_bar()

    @cached_property
    def tokens(self) -> Tokens:
        with self._loading("tokenizer"):
            tokenizer = transformers.AutoTokenizer.from_pretrained(
                self._folder, do_phonemize=False, **_LOCAL
            )
            by_column = {column: name for name, column in tokenizer.get_vocab().items()}
            names = [by_column.get(i, f"<{i}>") for i in range(self._config.vocab_size)]
        separator = getattr(tokenizer, "word_delimiter_token", None)
        # The CTC loss of these models takes the padding token as its blank.
        return Tokens(names, self._config.pad_token_id, separator if separator in names else None)

    @cached_property
    def module(self) -> Any:
        device = checked_device(self._device)
        with self._loading("network"):
            module, report = transformers.AutoModelForCTC.from_pretrained(
                self._folder, use_safetensors=True, output_loading_info=True, **_LOCAL
            )
        if missing := sorted(key for key in report["missing_keys"] if _TRAINING_ONLY not in key):
            raise KjuicerError(
                f"{self._name} has no weights for {missing[0]}; use a model that was trained "
                "with CTC"
            )
        return at_precision(module, self._precision, device)

    @cached_property
    def hop(self) -> int:
        """Samples between frames of scores. Where the configuration is silent, it is measured."""
        config = self._config
        if hasattr(config, "conv_stride") and not getattr(config, "add_adapter", False):
            return int(np.prod(config.conv_stride))
        size = round(_PROBE_SECONDS * self.rate)
        noise = np.random.default_rng(0).normal(0, 0.1, 2 * size).astype(np.float32)
        return round(size / (len(self(noise)) - len(self(noise[:size]))))

    def __call__(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        """[frames, tokens] logits of samples between -1 and 1."""
        module = self.module
        inputs = self._features(samples, sampling_rate=self.rate, return_tensors="pt")
        with torch.inference_mode():
            logits = module(**inputs.to(module.device, dtype=module.dtype)).logits[0]
        return np.asarray(logits.float().cpu())
