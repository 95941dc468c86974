"""The languages of an MMS model, each of which has a vocabulary and an adapter."""

from difflib import get_close_matches
from pathlib import Path

from kjuicer.errors import KjuicerError
from kjuicer.interop.huggingface.files import also_download, read_json
from kjuicer.io.lfs import refuse_lfs_pointers
from kjuicer.log import logger


def _file_name(language: str) -> str:
    return f"adapter.{language}.safetensors"


def chosen_language(name: Path, folder: Path, wanted: str | None) -> str | None:
    """The one whose adapter must be loaded: by default, the tokenizer's."""
    files = folder / "vocab.json", folder / "tokenizer_config.json"
    vocabulary, settings = (read_json(file) if file.exists() else {} for file in files)
    languages = [key for key, value in vocabulary.items() if isinstance(value, dict)]
    language = wanted or settings.get("target_lang")
    if not languages and wanted:
        raise KjuicerError(f"{name} has one vocabulary for all speech; leave out --target-lang")
    if not languages:
        return None
    if language not in languages:
        near = get_close_matches(str(language), languages, 8, 0.5) or languages[:8]
        raise KjuicerError(
            f"{name} has {len(languages)} languages, and not {language}; "
            f"give --target-lang one such as {', '.join(near)}"
        )
    if not wanted and len(languages) > 1:
        logger.info("%s: hearing %s; --target-lang has %d choices", name, language, len(languages))
    also_download(name, _file_name(language))
    refuse_lfs_pointers(adapter := folder / _file_name(language))
    if adapter.exists():
        return str(language)
    if len(languages) > 1 and language != settings.get("target_lang"):
        raise KjuicerError(f"{name} has no {adapter.name}, and a pickle is never loaded")
    if len(languages) > 1:
        logger.warning("%s has no %s, so its own weights must be for that", name, adapter.name)
    return None


def adapter_width(folder: Path, language: str) -> int:
    """The number of its tokens."""
    from safetensors import safe_open

    with safe_open(folder / _file_name(language), "np") as weights:
        return int(weights.get_slice("lm_head.weight").get_shape()[0])
