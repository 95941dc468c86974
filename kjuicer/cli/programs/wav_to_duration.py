"""Give the seconds that each recording lasts."""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.cli.recordings import recordings
from kjuicer.cli.tables import for_entries
from kjuicer.data.audio import AudioReader
from kjuicer.io.codecs import REAL
from kjuicer.io.table_writer import table_writer
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class DurationOptions(Options):
    read_entire_file: bool = option(False, "No effect: a wrong header is always noticed.")


ARGUMENTS = "WAV_RSPECIFIER DURATION_WSPECIFIER"
OPTIONS = (DurationOptions(),)


def run(call: Call) -> None:
    (source, target), reader = call.arguments, AudioReader()
    with table_writer(target, REAL) as write:

        def measure(key: str, recording: str | bytes) -> None:
            info = reader.info(recording)
            write(key, info.num_samples / info.rate)

        for_entries(recordings(source), source, measure)
