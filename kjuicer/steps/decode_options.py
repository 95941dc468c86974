"""Where a decode directory's model is, and the options of adapting it to speakers."""

from dataclasses import dataclass
from pathlib import Path

from kjuicer.asr.options import DecodeSettings
from kjuicer.asr.systems.base import System
from kjuicer.asr.systems.kinds import system_for_decode
from kjuicer.io.text import read_lines
from kjuicer.options import Options, option

FRAME_SHIFT = "frame_shift"  # The file with the seconds between the frames of the lattices.


@dataclass(frozen=True, kw_only=True)
class AdaptOptions(Options):
    first_beam: float = option(10.0, "The beam of the speaker-independent pass.", above=0)
    first_max_active: int = option(2000, "Its most states in a frame.", minimum=1)
    alignment_model: str | None = option(None, "Its model. By default final.alimdl, or final.mdl.")
    si_dir: str | None = option(None, "A finished speaker-independent decode, to use in its place.")
    adapt_model: str | None = option(
        None, "The model to adapt to. By default final.adaptmdl, or final.mdl."
    )
    final_model: str | None = option(None, "The model to rescore with. By default, final.mdl.")
    silence_weight: float = option(0.01, "The weight of silence in the transforms.", minimum=0)

    def first_dir(self, decode_dir: Path) -> Path:
        return Path(self.si_dir or f"{decode_dir}.si")


def model_dir_of(decode_dir: Path) -> Path:
    """As in Kaldi, the folder above the decode directory."""
    return decode_dir.resolve().parent if decode_dir.name in ("", "..") else decode_dir.parent


def decode_system(decode_dir: Path, settings: DecodeSettings, graph_dir: Path) -> System:
    return system_for_decode(graph_dir, model_dir_of(decode_dir), settings)


def words_dir(graph_dir: Path, decode_dir: Path) -> Path:
    """The folder whose words.txt numbers the lattices. A decode writes one if need be."""
    return graph_dir if (graph_dir / "words.txt").exists() else decode_dir


def recorded_frame_shift(decode_dir: Path) -> float | None:
    """What the decode has noted, or else what Kaldi's scripts would find beside the model."""
    for path in (decode_dir / FRAME_SHIFT, model_dir_of(decode_dir) / FRAME_SHIFT):
        for line in read_lines(path) if path.is_file() else ():
            if not 0 < (seconds := line.to_float(line.text)) < 1e6:
                raise line.error("expected the seconds between frames, such as 0.01")
            return seconds
    return None
