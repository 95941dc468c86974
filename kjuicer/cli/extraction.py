"""The programs that compute features from audio."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from numpy.typing import NDArray

from kjuicer.cli.command_line import Call
from kjuicer.cli.feature_tables import speaker_lookup
from kjuicer.cli.recordings import recordings
from kjuicer.cli.tables import for_entries
from kjuicer.data.audio import Audio, AudioReader
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.features.extractor import Extractor
from kjuicer.features.mel import MelExtractor
from kjuicer.io.codecs import MATRIX, REAL
from kjuicer.io.table_writer import table_writer
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class ExtractionOptions(Options):
    channel: int = option(
        -1, "The channel, from 0. -1 expects mono, or takes the first.", minimum=-1
    )
    min_duration: float = option(0.0, "Skip audio shorter than this, in seconds.")
    subtract_mean: bool = option(False, "Subtract each utterance's mean.")
    write_utt2dur: str | None = option(None, "A wspecifier for each utterance's seconds.")
    output_format: str = option("kaldi", "The format of the output.", choices=("kaldi",))
    vtln_map: str | None = option(None, "An rspecifier of warp factors, in place of --vtln-warp.")
    utt2spk: str | None = option(None, "An rspecifier: look warp factors up by speaker.")


def extract(call: Call) -> None:
    """compute-mfcc-feats, and its counterparts for filterbanks and PLP."""
    options = call[ExtractionOptions]
    with (
        _warped(call[MelExtractor], options) as extractor_for,
        table_writer(options.write_utt2dur, REAL) as write_duration,
    ):

        def compute(utterance: str, audio: Audio) -> NDArray:
            if audio.duration < options.min_duration:
                raise UtteranceError(f"it lasts {audio.duration:g} s, less than --min-duration")
            features = extractor_for(utterance)(audio.samples, audio.rate)
            write_duration(utterance, audio.duration)
            return features - features.mean(0) if options.subtract_mean else features

        _map_audio(call, compute, None if options.channel == -1 else options.channel)


def extract_pitch(call: Call) -> None:
    """Kaldi's pitch programs have none of the `ExtractionOptions`."""
    _map_audio(call, lambda _, audio: call[Extractor](audio.samples, audio.rate))


@contextmanager
def _warped(
    extractor: MelExtractor, options: ExtractionOptions
) -> Iterator[Callable[[str], Extractor]]:
    """Yield the extractor for an utterance, with its warp factor."""
    if options.vtln_map:
        with speaker_lookup(options.vtln_map, options.utt2spk, REAL) as warp_of:
            yield lambda utterance: replace(extractor, vtln_warp=warp_of(utterance))
    elif options.utt2spk:
        raise KjuicerError("--utt2spk serves only to look speakers up in --vtln-map; give that too")
    else:
        yield lambda _: extractor


def _map_audio(
    call: Call, compute: Callable[[str, Audio], NDArray], channel: int | None = None
) -> None:
    source, target = call.arguments
    reader = AudioReader()
    with table_writer(target, MATRIX) as write:

        def work(utterance: str, recording: str | bytes) -> None:
            if recording in ("", "-"):
                raise UtteranceError("expected a file or a command | after the key")
            write(utterance, compute(utterance, reader.read(recording, channel=channel)))

        for_entries(recordings(source), source, work)
