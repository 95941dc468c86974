"""Vosk's conf/model.conf: the options of Kaldi's online decoder."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kjuicer.asr.stream_options import StreamOptions
from kjuicer.errors import located
from kjuicer.io.text import read_settings
from kjuicer.options import Options, apply_settings, field_kinds, option
from kjuicer.search.options import SearchOptions

# What Vosk takes for the old layout, which has no such file.
_OLD_SETTINGS: dict[str, str | None] = {
    "max_active": "7000",
    "beam": "13",
    "lattice_beam": "6",
    "acoustic_scale": "1",
    "frame_subsampling_factor": "3",
    "endpoint_silence_phones": "1:2:3:4:5:6:7:8:9:10",
}
# Options that only steer the inner workings of Kaldi's code, by how their names begin.
_IGNORED = (
    *("prune_interval", "hash_ratio", "determinize_m", "phone_determinize", "word_determinize"),
    *("minimize", "frames_per_chunk", "extra_left_context_initial", "debug_computation"),
    *("optimization_", "computation_", "print_args", "verbose"),
)
_SILENCE_WEIGHT = 1e-3  # Of a frame of silence in the i-vector.


@dataclass(frozen=True, kw_only=True)
class _NetworkOptions(Options):
    frame_subsampling_factor: int = option(
        1, "Frames of features for a frame of scores.", minimum=1
    )


@dataclass(frozen=True)
class ModelConfig:
    search: dict[str, Any]  # All the fields of `SearchOptions`.
    stream: StreamOptions
    subsampling: int


def read_model_config(path: Path | None) -> ModelConfig:
    """With no `path`, that of the old layout."""
    found = _OLD_SETTINGS if path is None else read_settings(path)
    names = {name: name.replace(".", "_") for name in found}
    settings = {new: found[name] for name, new in names.items() if not new.startswith(_IGNORED)}
    defaults = (
        SearchOptions(allow_partial=True),
        StreamOptions(ivector_silence_weighting_silence_weight=_SILENCE_WEIGHT),
        _NetworkOptions(),
    )
    if pause := settings.get("endpoint_silence_phones"):
        settings.setdefault("ivector_silence_weighting_silence_phones", pause)
    with located(path):
        parts: list[Any] = apply_settings(defaults, settings)
    search, stream, network = parts
    values = {name: getattr(search, name) for name in field_kinds(search)}
    return ModelConfig(values, stream, network.frame_subsampling_factor)
