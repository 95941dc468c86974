"""A model's configuration, feature extractor and tokenizer, which its ONNX export shares."""

from pathlib import Path
from typing import Any

import numpy as np
import transformers
from numpy.typing import NDArray

from kjuicer.interop.huggingface.adapters import adapter_width
from kjuicer.interop.huggingface.loading import LOCAL, loading
from kjuicer.search.ctc.tokens import Tokens, tokenizer_listing


class Processor:
    def __init__(self, name: Path, folder: Path) -> None:
        self._name, self._folder = name, folder
        with loading(name, "configuration"):
            self.config = transformers.AutoConfig.from_pretrained(folder, **LOCAL)
        with loading(name, "feature extractor"):
            self._features = transformers.AutoFeatureExtractor.from_pretrained(folder, **LOCAL)
            self.rate = int(self._features.sampling_rate)

    def tokens(self, language: str | None = None) -> Tokens:
        """`language` is that of an adapter."""
        chosen = {"target_lang": language} if language else {}
        with loading(self._name, "tokenizer"):
            tokenizer = transformers.AutoTokenizer.from_pretrained(
                self._folder, do_phonemize=False, **chosen, **LOCAL
            )
            size = adapter_width(self._folder, language) if language else self.config.vocab_size
            listing = tokenizer_listing(tokenizer, size)
        separator = getattr(tokenizer, "word_delimiter_token", None)
        # The CTC loss of these models takes the padding token as its blank.
        blank = tokenizer.pad_token_id if language else self.config.pad_token_id
        return Tokens(listing, blank, separator if separator in listing.names else None)

    def __call__(self, samples: NDArray[np.float32], tensors: str, **more: Any) -> Any:
        """The network's inputs by name, as "np" arrays or "pt" tensors."""
        return self._features(samples, sampling_rate=self.rate, return_tensors=tensors, **more)
