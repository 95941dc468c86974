"""Vosk's conf/model.conf: the options of Kaldi's online decoder."""

from dataclasses import replace
from pathlib import Path

from kjuicer.asr.live.options import StreamOptions
from kjuicer.asr.systems.online_conf import OnlineConfig
from kjuicer.io.text import read_settings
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
_SILENCE_WEIGHT = 1e-3  # Of a frame of silence in the i-vector.


def read_model_config(path: Path | None) -> OnlineConfig:
    """With no `path`, that of the old layout. Its `search` has all the options."""
    found = _OLD_SETTINGS if path is None else read_settings(path)
    stream = StreamOptions(ivector_silence_weighting_silence_weight=_SILENCE_WEIGHT)
    config = OnlineConfig.of(found, path, stream)
    return replace(config, search=vars(SearchOptions(allow_partial=True)) | config.search)
