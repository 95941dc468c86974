"""The options of ``kjuicer align-corpus``. Those that ``mfa align`` has keep its names."""

from dataclasses import dataclass

from kjuicer.interop.mfa.outputs import SUFFIXES
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class CorpusOptions(Options):
    loose: bool = option(
        False, "Leave out text that is not spoken, and speech that is not written."
    )
    locale: str = option("en", "The language in which digits are read.")
    fmllr: bool = option(
        False, "Adapt a model that has final.alimdl to each speaker, and align again."
    )
    speaker_characters: int = option(
        0, "If above 0, this many characters of a file's name tell its speaker.", minimum=0
    )
    audio_directory: str | None = option(
        None, "Where the audio is, in the same layout, if not beside the transcripts."
    )
    output_format: str = option("long_textgrid", "What to write.", choices=tuple(SUFFIXES))
    include_original_text: bool = option(False, "Add a tier of whole utterances.")
    num_jobs: int = option(3, "Threads.", minimum=1, maximum=1024)
