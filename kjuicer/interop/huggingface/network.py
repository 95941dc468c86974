"""A model's tokens and network, as transformers loads them."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
import transformers
from numpy.typing import NDArray

from kjuicer.acoustic.model import checked_device
from kjuicer.errors import KjuicerError
from kjuicer.interop.huggingface.adapters import adapter_width
from kjuicer.interop.huggingface.loading import LOCAL, loading
from kjuicer.interop.huggingface.precision import at_precision
from kjuicer.search.ctc.tokens import Tokens, tokenizer_listing

_TRAINING_ONLY = "masked_spec_embed"
_PROBE_SECONDS = 0.64  # A whole number of frames at any usual frame rate.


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
        with loading(self._name, "configuration"):
            self._config = transformers.AutoConfig.from_pretrained(folder, **LOCAL)
        with loading(self._name, "feature extractor"):
            self._features = transformers.AutoFeatureExtractor.from_pretrained(folder, **LOCAL)
            self.rate = int(self._features.sampling_rate)

    @cached_property
    def tokens(self) -> Tokens:
        chosen = {"target_lang": self._language} if self._language else {}
        with loading(self._name, "tokenizer"):
            tokenizer = transformers.AutoTokenizer.from_pretrained(
                self._folder, do_phonemize=False, **chosen, **LOCAL
            )
            size = adapter_width(self._folder, self._language) if self._language else None
            listing = tokenizer_listing(tokenizer, size or self._config.vocab_size)
        separator = getattr(tokenizer, "word_delimiter_token", None)
        # The CTC loss of these models takes the padding token as its blank.
        blank = tokenizer.pad_token_id if self._language else self._config.pad_token_id
        return Tokens(listing, blank, separator if separator in listing.names else None)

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
