"""The programs that compute features from audio."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from numpy.typing import NDArray

from kjuicer.cli.command_line import Call
from kjuicer.cli.feature_tables import speaker_lookup
from kjuicer.cli.recordings import recordings
from kjuicer.cli.tables import for_entries
from kjuicer.data.audio import Audio, AudioReader
from kjuicer.errors import UtteranceError
from kjuicer.features.extractor import Extractor
from kjuicer.features.mel import MelExtractor
from kjuicer.features.program_options import ExtractionOptions
from kjuicer.io.codecs import MATRIX, REAL
from kjuicer.io.table_writer import table_writer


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
