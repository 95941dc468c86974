"""Finding a model's files, in a folder or on the hub, and refusing those that could run code."""

import json
import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from kjuicer.errors import KjuicerError

_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*", re.ASCII)
_RECIPE_PATH = re.compile(r"(exp([_-].*)?|data|models?)/.*|.*/(graph|decode).*")
# No weights but safetensors, and no code. The two .model files are SentencePiece's.
_DOWNLOADED = ["*.json", "model*.safetensors", "vocab.txt", "tokenizer.model", "spiece.model"]
_WEIGHTS, _SHARD_INDEX = "model.safetensors", "model.safetensors.index.json"


def is_hub_name(path: Path) -> bool:
    """Whether it is like OWNER/NAME, and not like a mistyped folder, which must not be sent."""
    name = path.as_posix()
    is_name = _HUB_NAME.fullmatch(name) and not _RECIPE_PATH.fullmatch(name)
    return bool(is_name) and not path.parent.exists()


def is_model_folder(path: Path) -> bool:
    config = path / "config.json"
    is_candidate = config.is_file() and not (path / "final.mdl").exists()
    return is_candidate and b'"model_type"' in config.read_bytes()


def checked_folder(path: Path) -> Path:
    """The folder of a model that can be loaded safely. One on the hub is downloaded once."""
    if not find_spec("transformers"):
        raise KjuicerError(
            f"{path}: a Hugging Face model needs transformers; pip install transformers"
        )
    folder = path if path.is_dir() else _downloaded(path.as_posix())
    config = _read_json(folder / "config.json")
    kinds = [str(kind) for kind in config.get("architectures") or ()]
    if kinds and not any(kind.endswith("ForCTC") for kind in kinds):
        raise KjuicerError(f"{path} is a {kinds[0]}; use a model that was trained with CTC")
    attention = [str(value) for key, value in config.items() if key.endswith("_implementation")]
    if any("/" in name for name in attention):  # The name of a repository with a kernel.
        raise KjuicerError(f"{path}: config.json asks for code from the hub, which is never run")
    weights = [config.get("transformers_weights") or _WEIGHTS]
    if not (folder / _WEIGHTS).exists() and (folder / _SHARD_INDEX).exists():
        weights = [*dict(_read_json(folder / _SHARD_INDEX).get("weight_map", {})).values()]
    if not all(str(name).endswith(".safetensors") and (folder / name).exists() for name in weights):
        raise KjuicerError(
            f"{path} has no {_WEIGHTS}, and weights in a pickle are never loaded; if you trust "
            "them, load the model with transformers, and write a folder with save_pretrained"
        )
    return folder


@cache
def _downloaded(name: str) -> Path:
    from huggingface_hub import snapshot_download, try_to_load_from_cache, utils

    hides_bars = False
    try:
        is_cached = any(try_to_load_from_cache(name, file) for file in (_WEIGHTS, _SHARD_INDEX))
        if hides_bars := is_cached and not utils.are_progress_bars_disabled():
            utils.disable_progress_bars()
        return Path(snapshot_download(name, allow_patterns=_DOWNLOADED, ignore_patterns="*/*"))
    except Exception as error:  # Each HTTP library that the hub has used raises its own.
        raise KjuicerError(
            f"{name}: no such folder, and Hugging Face's hub gives no such model: {reason(error)}"
        ) from None
    finally:
        if hides_bars:
            utils.enable_progress_bars()


def reason(error: Exception) -> str:
    return next(iter(str(error).strip().splitlines()), type(error).__name__)[:300]


def _read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise KjuicerError(f"{path}: {reason(error)}") from None
    if not isinstance(content, dict):
        raise KjuicerError(f"{path}: expected a JSON object")
    return content
