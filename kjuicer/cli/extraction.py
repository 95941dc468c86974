"""The program behind compute-mfcc-feats and compute-fbank-feats."""

from dataclasses import dataclass
from typing import BinaryIO

from kjuicer.cli.command_line import Call
from kjuicer.cli.tables import for_each, for_entries
from kjuicer.data.audio import AudioReader, read_wav_bytes
from kjuicer.errors import UtteranceError
from kjuicer.features.extractor import Extractor
from kjuicer.io.codecs import MATRIX, REAL, Codec
from kjuicer.io.specifiers import parse_rspecifier
from kjuicer.io.table_writer import table_writer
from kjuicer.io.text import keyed_lines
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
    vtln_warp: float = option(1.0, "VTLN is not supported.", choices=(1.0,))


def _write_bytes(stream: BinaryIO, data: bytes, _binary: bool) -> None:
    stream.write(data)


def extract(call: Call) -> None:
    source, target = call.arguments
    extractor, options, reader = call[Extractor], call[ExtractionOptions], AudioReader()
    channel = None if options.channel == -1 else options.channel
    with (
        table_writer(target, MATRIX) as write,
        table_writer(options.write_utt2dur, REAL) as write_duration,
    ):

        def work(utterance: str, recording: str | bytes) -> None:
            if recording in ("", "-"):
                raise UtteranceError("expected a file or a command | after the key")
            audio = reader.read(recording, channel=channel)
            if audio.duration < options.min_duration:
                raise UtteranceError(f"it lasts {audio.duration:g} s, less than --min-duration")
            features = extractor(audio.samples, audio.rate)
            write(utterance, features - features.mean(0) if options.subtract_mean else features)
            write_duration(utterance, audio.duration)

        specifier = parse_rspecifier(source)
        if specifier.is_script:  # Its lines go to the audio reader, which knows more formats.
            lines = keyed_lines(specifier.source, words=False)
            for_entries(((key, line.text) for key, line in lines), source, work)
        else:
            for_each(source, Codec(read_wav_bytes, _write_bytes), work)
