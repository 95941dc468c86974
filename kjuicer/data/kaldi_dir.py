"""Reading a Kaldi data directory."""

import math
import re
from functools import cached_property

from kjuicer.data.storage import Segment, Storage
from kjuicer.errors import KjuicerError
from kjuicer.features.extractor import Extractor
from kjuicer.features.kinds import recorded_extractor
from kjuicer.io.streams import Source
from kjuicer.io.text import Line, read_keyed, read_lines

TABLE_NAME = re.compile(r"text|(utt|spk|reco)2\w+")


def _parse_segment(line: Line) -> Segment:
    fields = line.text.split()
    if len(fields) not in (3, 4):
        raise line.error("expected an utterance, a recording, a start, an end and maybe a channel")
    start, end = line.to_float(fields[1]), line.to_float(fields[2])
    if not (0 <= start < math.inf and (0 <= end < math.inf or end == -1)):
        raise line.error("times must be seconds from 0 up; an end of -1 is the recording's end")
    channel = line.to_int(fields[3]) if len(fields) == 4 else None
    if (channel or 0) < 0:
        raise line.error("channels count from 0")
    return Segment(fields[0], start, None if end == -1 else end, channel)


class KaldiDir(Storage):
    def _script(self, name: str) -> dict[str, Line]:
        return read_keyed(self.path / name, normalize=False) if (self.path / name).exists() else {}

    @property
    def table_names(self) -> list[str]:
        names = (file.name for file in self.path.iterdir() if file.is_file())
        return sorted(name for name in names if TABLE_NAME.fullmatch(name))

    def table(self, name: str) -> dict[str, str]:
        if not (self.path / name).exists():
            return {}
        lines = read_keyed(self.path / name)
        for line in lines.values():
            if name == "utt2spk" and len(line.text.split()) != 1:
                raise line.error("expected an utterance and one speaker")
        if not any(line.text for line in lines.values()):
            for key, line in lines.items():
                if "," in key or ";" in key:
                    raise line.error("expected a space after the key, not a comma or semicolon")
        return {key: " ".join(line.text.split()) for key, line in lines.items()}

    @cached_property
    def segments(self) -> dict[str, Segment]:
        if (self.path / "segments").exists():
            lines = read_keyed(self.path / "segments")
            return {key: _parse_segment(line) for key, line in lines.items()}
        return {key: Segment(key) for key in self.recordings or self.feature_entries}

    @cached_property
    def recordings(self) -> dict[str, Source]:
        if not any((self.path / name).exists() for name in ("wav.scp", "feats.scp")):
            raise KjuicerError(f"{self.path / 'wav.scp'}: no such file; list the audio there")
        lines = self._script("wav.scp")
        for line in lines.values():
            if line.text in ("", "-"):
                raise line.error("expected a recording's name, and then a file or a command |")
        return {key: line.text for key, line in lines.items()}

    @cached_property
    def feature_entries(self) -> dict[str, Line]:
        return self._script("feats.scp")

    @cached_property
    def cmvn_entries(self) -> dict[str, Line]:
        return self._script("cmvn.scp")

    @cached_property
    def extractor(self) -> Extractor | None:
        return recorded_extractor(self.path)

    @cached_property
    def frame_shift(self) -> float | None:
        if (self.path / "frame_shift").exists():
            for line in read_lines(self.path / "frame_shift"):
                if not 0 < line.to_float(line.text) < math.inf:
                    raise line.error("expected the seconds between frames, such as 0.01")
                return float(line.text)
        return None
