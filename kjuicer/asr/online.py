"""A folder made by Kaldi's steps/online/nnet3/prepare_online_decoding.sh, as a kind of system."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from kjuicer.acoustic.ivector.options import FILE_FIELDS, IvectorConfig
from kjuicer.asr.stream_options import StreamOptions
from kjuicer.asr.system import System
from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError, located
from kjuicer.features.extractor import Extractor
from kjuicer.features.kinds import default_extractor, read_extractor
from kjuicer.features.online_cmvn import OnlineCmvnOptions, OnlineCmvnPipeline
from kjuicer.features.pipeline import FeaturePipeline
from kjuicer.features.transforms import CmvnOptions, DeltaOptions
from kjuicer.features.with_pitch import append_pitch
from kjuicer.io.matrix import load_matrix
from kjuicer.io.text import read_options, read_settings
from kjuicer.options import Options, apply_settings, field_kinds, option
from kjuicer.search.options import SearchOptions

ONLINE_CONF = Path("conf", "online.conf")
_SUBFOLDERS = ("conf", "ivector_extractor")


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


@dataclass(frozen=True)
class OnlineConfig:
    """What online.conf holds. `search` has those options of the search that it sets."""

    features: OnlineFeatureOptions
    stream: StreamOptions
    search: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> "OnlineConfig":
        settings = read_settings(path)
        settings.pop("frame_subsampling_factor", None)  # The folder has a file for it.
        with located(path):
            parts: list[Any] = apply_settings(
                [OnlineFeatureOptions(), StreamOptions(), SearchOptions()], settings
            )
        features, stream, search = parts
        return cls(
            features, stream, {n: getattr(search, n) for n in field_kinds(search) if n in settings}
        )


class OnlineSystem(System):
    """Its conf files name absolute paths. One that is gone is looked for in the folder itself."""

    @classmethod
    def fits(cls, directory: Path) -> bool:
        return (directory / ONLINE_CONF).is_file()

    @cached_property
    def config(self) -> OnlineConfig:
        return OnlineConfig.read(self.directory / ONLINE_CONF)

    def _file(self, name: str) -> Path:
        given = Path(name)
        places = (given.parent.name, "") if given.parent.name in _SUBFOLDERS else ("", *_SUBFOLDERS)
        for path in (given, *(self.directory / place / given.name for place in places)):
            if path.is_file():
                return path
        raise KjuicerError(f"{name}: no such file, and {self.directory} has no {given.name} either")

    def own_extractor(self) -> Extractor:
        options = self.config.features
        kind, config = options.feature_type, getattr(options, f"{options.feature_type}_config")
        base = read_extractor(self._file(config), kind) if config else default_extractor(kind)
        if not options.add_pitch:
            return base
        pitch = [self._file(options.online_pitch_config)] if options.online_pitch_config else []
        return append_pitch(base, *pitch, tolerance=None)

    @cached_property
    def pipeline(self) -> FeaturePipeline:
        options = self.config.features
        plain = CmvnOptions(norm_means=False), DeltaOptions(delta_order=0)
        if not options.cmvn_config:
            return FeaturePipeline(*plain)
        if not options.global_cmvn_stats:
            raise KjuicerError(
                "the online conf file has a --cmvn-config, but no --global-cmvn-stats"
            )
        return OnlineCmvnPipeline(
            *plain,
            overall=load_matrix(self._file(options.global_cmvn_stats)),
            online=read_options(self._file(options.cmvn_config), OnlineCmvnOptions()),
        )

    def ivector_config(self) -> IvectorConfig | None:
        if not (name := self.config.features.ivector_extraction_config):
            return None
        config = read_options(self._file(name), IvectorConfig())
        names = {field: getattr(config, field) for field in FILE_FIELDS}
        found: dict[str, Any] = {
            field: str(self._file(name)) for field, name in names.items() if name
        }
        return replace(config, **found)

    def corpus(self, data: Any) -> Corpus:
        corpus = super().corpus(data)
        has_features = corpus.storage.featured or self.settings.network.posteriors
        return corpus if has_features else Corpus(corpus.storage, extractor=self.extractor)

    @property
    def search_defaults(self) -> dict[str, Any]:
        return super().search_defaults | self.config.search

    @property
    def stream_defaults(self) -> StreamOptions:
        return self.config.stream

    def files(self) -> list[Path]:
        return [*super().files(), *(self.directory / name for name in _SUBFOLDERS)]
