"""A model's tokens and network, as transformers loads them."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
import transformers
from numpy.typing import NDArray

from kjuicer.acoustic.model import checked_device
from kjuicer.asr.live.windows import measured_hop
from kjuicer.errors import KjuicerError
from kjuicer.interop.huggingface.loading import LOCAL, loading
from kjuicer.interop.huggingface.precision import at_precision
from kjuicer.interop.huggingface.processor import Processor
from kjuicer.search.ctc.tokens import Tokens

_TRAINING_ONLY = "masked_spec_embed"


class Network:
    """Each part is loaded when it is first needed. Threads may share the loaded parts."""

    def __init__(
        self,
        name: Path,
        folder: Path,
        device: str,
        precision: str = "float32",
        language: str | None = None,
    ) -> None:
        """`language` is that of the adapter to load."""
        self._language = language
        self._precision = precision
        self._name, self._folder, self._device = name, folder, device
        self._processor = Processor(name, folder)
        self.rate = self._processor.rate

    @cached_property
    def tokens(self) -> Tokens:
        return self._processor.tokens(self._language)

    @cached_property
    def module(self) -> Any:
        device = checked_device(self._device)
        with loading(self._name, "network"):
            module, report = transformers.AutoModelForCTC.from_pretrained(
                self._folder, use_safetensors=True, output_loading_info=True, **LOCAL
            )
            if self._language:
                module.load_adapter(self._language, use_safetensors=True, local_files_only=True)
        if missing := sorted(key for key in report["missing_keys"] if _TRAINING_ONLY not in key):
            raise KjuicerError(
                f"{self._name} has no weights for {missing[0]}; use a model that was trained "
                "with CTC"
            )
        return at_precision(module, self._precision, device)

    @cached_property
    def hop(self) -> int:
        """Samples between frames of scores. Where the configuration is silent, it is measured."""
        config = self._processor.config
        if hasattr(config, "conv_stride") and not getattr(config, "add_adapter", False):
            return int(np.prod(config.conv_stride))
        return measured_hop(self, self.rate)

    def __call__(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        """[frames, tokens] logits of samples between -1 and 1."""
        module = self.module
        inputs = self._processor(samples, "pt")
        with torch.inference_mode():
            logits = module(**inputs.to(module.device, dtype=module.dtype)).logits[0]
        return np.asarray(logits.float().cpu())
