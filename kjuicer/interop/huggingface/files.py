"""Finding a model's files, in a folder or on the hub, and refusing those that could run code."""

import json
import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from kjuicer.errors import KjuicerError
from kjuicer.io.lfs import refuse_lfs_pointers
from kjuicer.search.ctc.lm_folder import LM_FOLDER, LM_SETTINGS

CTC, CAUSAL_LM = "a model that was trained with CTC", "a causal language model"
_ARCHITECTURES = {CTC: ("ForCTC",), CAUSAL_LM: ("ForCausalLM", "LMHeadModel")}
_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*(@\w[\w./-]*)?", re.ASCII)
_FILE_NAME = re.compile(r".*\.(arpa|gz|fst|carpa|kjlm|bin|binary|klm|lm|txt|zip|onnx)")
_RECIPE_PATH = re.compile(r"(exp([_-].*)?|data|models?)/.*|.*/(graph|decode).*")
# No weights but safetensors, and no code. The two .model files are SentencePiece's.
_DOWNLOADED = ["*.json", "model*.safetensors", "vocab.txt", "tokenizer.model", "spiece.model"]
_DOWNLOADED += ["merges.txt"]
_WEIGHTS, _SHARD_INDEX = "model.safetensors", "model.safetensors.index.json"


def is_hub_name(path: Path) -> bool:
    """Whether it is like OWNER/NAME, and not like a mistyped folder, which must not be sent."""
    name = path.as_posix()
    is_name = _HUB_NAME.fullmatch(name) and not _RECIPE_PATH.fullmatch(name)
    return bool(is_name) and not _FILE_NAME.fullmatch(name) and not Path(path.parts[0]).exists()


def names_a_model(path: Path) -> bool:
    return is_model_folder(path) or is_hub_name(path)


def is_model_folder(path: Path) -> bool:
    config = path / "config.json"
    is_candidate = config.is_file() and not (path / "final.mdl").exists()
    return is_candidate and b'"model_type"' in config.read_bytes()


def checked_folder(path: Path, purpose: str = CTC) -> Path:
    """The folder of a model that can be loaded safely. One on the hub is downloaded once."""
    if not find_spec("transformers"):
        raise KjuicerError(
            f"{path}: a Hugging Face model needs transformers; pip install transformers"
        )
    folder = path if path.is_dir() else _downloaded(path.as_posix())
    refuse_lfs_pointers(*folder.glob("model*.safetensors"), *folder.glob("*.json"))
    config = read_json(folder / "config.json")
    kinds = [str(kind) for kind in config.get("architectures") or ()]
    if kinds and not any(kind.endswith(_ARCHITECTURES[purpose]) for kind in kinds):
        raise KjuicerError(f"{path} is a {kinds[0]}; use {purpose}")
    attention = [str(value) for key, value in config.items() if key.endswith("_implementation")]
    if any("/" in name for name in attention):  # The name of a repository with a kernel.
        raise KjuicerError(f"{path}: config.json asks for code from the hub, which is never run")
    weights = [config.get("transformers_weights") or _WEIGHTS]
    if not (folder / _WEIGHTS).exists() and (folder / _SHARD_INDEX).exists():
        weights = [*dict(read_json(folder / _SHARD_INDEX).get("weight_map", {})).values()]
    if not all(str(name).endswith(".safetensors") and (folder / name).exists() for name in weights):
        raise KjuicerError(
            f"{path} has no {_WEIGHTS}, and weights in a pickle are never loaded; if you trust "
            "them, load the model with transformers, and write a folder with save_pretrained"
        )
    return folder


def also_download(path: Path, pattern: str) -> None:
    """Files that only some uses of a model on the hub need. They join the others."""
    if not path.is_dir():
        _downloaded(path.as_posix(), pattern)


@cache
def _downloaded(name: str, *patterns: str) -> Path:
    """`name` may end in @REVISION."""
    from huggingface_hub import snapshot_download, try_to_load_from_cache, utils

    repository, _, revision = name.partition("@")
    at: dict[str, Any] = {"revision": revision} if revision else {}
    files: dict[str, Any] = {"allow_patterns": list(patterns)}
    if not patterns:  # Of all subfolders, only the sign that the model has an LM.
        files["allow_patterns"] = [*_DOWNLOADED, f"{LM_FOLDER}/{LM_SETTINGS}"]
        files["ignore_patterns"] = [f"[!{LM_FOLDER[0]}]*/*"]
    hides_bars = False
    try:
        weights = (_WEIGHTS, _SHARD_INDEX)
        is_cached = any(try_to_load_from_cache(repository, file, **at) for file in weights)
        if hides_bars := is_cached and not utils.are_progress_bars_disabled():
            utils.disable_progress_bars()
        return Path(snapshot_download(repository, **at, **files))
    except Exception as error:  # Each HTTP library that the hub has used raises its own.
        raise KjuicerError(
            f"{name}: no such folder, and Hugging Face's hub gives no such model: {reason(error)}"
        ) from None
    finally:
        if hides_bars:
            utils.enable_progress_bars()


def reason(error: Exception) -> str:
    return next(iter(str(error).strip().splitlines()), type(error).__name__)[:300]


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise KjuicerError(f"{path}: {reason(error)}") from None
    if not isinstance(content, dict):
        raise KjuicerError(f"{path}: expected a JSON object")
    return content
