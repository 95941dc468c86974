"""The options of Kaldi's online decoder, as online.conf and Vosk's model.conf hold them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from kjuicer.asr.live.options import StreamOptions
from kjuicer.errors import located
from kjuicer.options import Options, apply_settings, field_kinds, option
from kjuicer.search.options import SearchOptions

# By how their names begin: options that only steer the inner workings of Kaldi's code, and those
# that a script or a caller always sets for itself.
_IGNORED = (
    *("prune_interval", "hash_ratio", "memory_pool_", "determinize_m", "phone_determinize"),
    *("word_determinize", "minimize", "debug_computation", "optimization_", "computation_"),
    *("print_args", "verbose", "num_threads_startup", "chunk_length", "word_symbol_table"),
    "do_endpointing",
)


@dataclass(frozen=True, kw_only=True)
class OnlineFeatureOptions(Options):
    feature_type: str = option("mfcc", "The kind of features.", choices=("mfcc", "plp", "fbank"))
    mfcc_config: str = option("", "Their conf file, for MFCC.")
    plp_config: str = option("", "The same for PLP.")
    fbank_config: str = option("", "The same for filterbanks.")
    add_pitch: bool = option(False, "Append pitch to the features.")
    online_pitch_config: str = option("", "The conf file of the pitch.")
    cmvn_config: str = option("", "A conf file of online CMVN, if the network takes that.")
    global_cmvn_stats: str = option("", "The statistics that it starts from.")
    ivector_extraction_config: str = option("", "The conf file of the i-vector extractor.")


@dataclass(frozen=True, kw_only=True)
class _NetworkOptions(Options):
    frame_subsampling_factor: int | None = option(None, "As for a decode.", minimum=1)
    frames_per_chunk: int | None = option(None, "A stream's block.", minimum=1)
    extra_left_context_initial: int | None = option(None, "As for a decode.", minimum=0)
    online: bool = option(True, "No effect: a stream cannot wait for the end.")


@dataclass(frozen=True)
class OnlineConfig:
    """`search` has those options of the search that the file sets. None is for one it does not."""

    features: OnlineFeatureOptions
    stream: StreamOptions
    search: dict[str, Any] = field(default_factory=dict)
    subsampling: int | None = None
    extra_left_context_initial: int | None = None

    @classmethod
    def of(
        cls, found: Mapping[str, str | None], path: Path | None, stream: StreamOptions
    ) -> "OnlineConfig":
        """Of the settings that were `found` in a file. `stream` has the defaults of that part."""
        named = {name.replace(".", "_"): value for name, value in found.items()}
        settings = {name: value for name, value in named.items() if not name.startswith(_IGNORED)}
        defaults = OnlineFeatureOptions(), stream, SearchOptions(), _NetworkOptions()
        with located(path):
            parts: list[Any] = apply_settings(defaults, settings)
        features, stream, search, network = parts
        return cls(
            features,
            replace(stream, block_frames=network.frames_per_chunk or stream.block_frames),
            {name: getattr(search, name) for name in field_kinds(search) if name in settings},
            network.frame_subsampling_factor,
            network.extra_left_context_initial,
        )
