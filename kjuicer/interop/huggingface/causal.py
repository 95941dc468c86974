"""A causal language model, by its name on the hub or its folder."""

from pathlib import Path
from typing import Any

from kjuicer.errors import KjuicerError
from kjuicer.interop.huggingface.files import CAUSAL_LM, checked_folder


def load_causal_lm(name: Path, device: str) -> tuple[Any, Any]:
    """The module and its tokenizer."""
    folder = checked_folder(name, CAUSAL_LM)  # It says what to install.
    import transformers

    from kjuicer.acoustic.model import checked_device
    from kjuicer.interop.huggingface.loading import LOCAL, loading

    with loading(name, "tokenizer"):
        tokenizer = transformers.AutoTokenizer.from_pretrained(folder, **LOCAL)
    with loading(name, "network"):
        module, report = transformers.AutoModelForCausalLM.from_pretrained(
            folder, use_safetensors=True, output_loading_info=True, **LOCAL
        )
    if report["missing_keys"]:
        raise KjuicerError(f"{name} has no weights for {min(report['missing_keys'])}")
    target = checked_device(device)
    return (module.float() if target.type == "cpu" else module.to(target)), tokenizer
