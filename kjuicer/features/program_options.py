"""The options of compute-mfcc-feats and its siblings that are no part of an `Extractor`.

Kaldi's scripts hand a conf file to those programs, so it may have these too.
"""

from dataclasses import dataclass

from kjuicer.errors import KjuicerError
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

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.utt2spk and not self.vtln_map:
            raise KjuicerError(
                "--utt2spk serves only to look speakers up in --vtln-map; give that too"
            )
