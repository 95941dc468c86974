"""A folder made by Kaldi's steps/online/nnet3/prepare_online_decoding.sh, as a kind of system."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from kjuicer.acoustic.ivector.options import FILE_FIELDS, IvectorConfig
from kjuicer.acoustic.nnet3.options import ChunkOptions
from kjuicer.asr.live.options import StreamOptions, phones_in
from kjuicer.asr.systems.kaldi import KaldiSystem
from kjuicer.asr.systems.online_conf import OnlineConfig
from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError
from kjuicer.features.extractor import Extractor
from kjuicer.features.kinds import default_extractor, read_extractor
from kjuicer.features.online_cmvn import OnlineCmvnOptions, OnlineCmvnPipeline
from kjuicer.features.pipeline import FeaturePipeline
from kjuicer.features.transforms import CmvnOptions, DeltaOptions
from kjuicer.io.matrix import load_matrix
from kjuicer.io.text import read_options, read_settings

ONLINE_CONF = Path("conf", "online.conf")
_SUBFOLDERS = ("conf", "ivector_extractor")


def read_online_conf(path: Path) -> OnlineConfig:
    return OnlineConfig.of(read_settings(path), path, StreamOptions())


class ConfiguredSystem(KaldiSystem):
    """A folder that has the options of Kaldi's online decoder in a file."""

    is_online = True

    @property
    @abstractmethod
    def config(self) -> OnlineConfig: ...

    def corpus(self, data: Any) -> Corpus:
        corpus = super().corpus(data)
        has_features = corpus.storage.featured or self.settings.network.posteriors
        return corpus if has_features else Corpus(corpus.storage, extractor=self.extractor)

    @property
    def chunks(self) -> ChunkOptions:
        chunks, initial = self.settings.chunks, self.config.extra_left_context_initial
        is_set = chunks.extra_left_context_initial != ChunkOptions.extra_left_context_initial
        return (
            chunks
            if is_set or initial is None
            else replace(chunks, extra_left_context_initial=initial)
        )

    @property
    def noted_subsampling(self) -> int | None:
        return super().noted_subsampling or self.config.subsampling

    @property
    def stream_defaults(self) -> StreamOptions:
        return self.config.stream

    @cached_property
    def silence_phones(self) -> list[int]:
        return phones_in(self.config.stream.endpoint_silence_phones) or super().silence_phones


class OnlineSystem(ConfiguredSystem):
    """Its conf files name absolute paths. One that is gone is looked for in the folder itself."""

    @classmethod
    def fits(cls, directory: Path) -> bool:
        return (directory / ONLINE_CONF).is_file()

    @cached_property
    def config(self) -> OnlineConfig:
        return read_online_conf(self.directory / ONLINE_CONF)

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
        from kjuicer.features.with_pitch import append_pitch  # Pitch is slow to import.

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

    @property
    def search_defaults(self) -> dict[str, Any]:
        return super().search_defaults | self.config.search

    def files(self) -> list[Path]:
        return [*super().files(), *(self.directory / name for name in _SUBFOLDERS)]
