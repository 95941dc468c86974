"""Reading a Kaldi data directory."""

import math
import re
from collections.abc import Callable
from functools import cached_property

from kjuicer.data.storage import Segment, Storage
from kjuicer.errors import KjuicerError
from kjuicer.features.extractor import Extractor
from kjuicer.features.kinds import recorded_extractor
from kjuicer.io.spelling import normalized
from kjuicer.io.streams import Source
from kjuicer.io.text import Line, read_keyed, read_lines
from kjuicer.log import logger

TABLE_NAME = re.compile(r"text|(utt|spk|reco)2\w+")


def _parse_segment(line: Line, spelled: Callable[[str], str]) -> Segment:
    fields = line.text.split()
    if len(fields) not in (3, 4):
        raise line.error("expected an utterance, a recording, a start, an end and maybe a channel")
    start, end = line.to_float(fields[1]), line.to_float(fields[2])
    if not (0 <= start < math.inf and (0 <= end < math.inf or end == -1)):
        raise line.error("times must be seconds from 0 up; an end of -1 is the recording's end")
    channel = line.to_int(fields[3]) if len(fields) == 4 else None
    if (channel or 0) < 0:
        raise line.error("channels count from 0")
    return Segment(spelled(fields[0]), start, None if end == -1 else end, channel)


class KaldiDir(Storage):
    def _lines(self, name: str, *, words: bool) -> dict[str, Line]:
        return read_keyed(self.path / name, words=words) if (self.path / name).exists() else {}

    @cached_property
    def _spellings(self) -> dict[str, str]:
        """For each id's normal form, its first spelling in the files that the user wrote."""
        ids = []
        for name in ("utt2spk", "wav.scp", "segments"):
            for key, line in self._lines(name, words=False).items():
                ids += [key] if name == "wav.scp" else [key, *line.text.split()[:1]]
        return {normalized(name): name for name in reversed(ids) if not name.isascii()}

    def _spelled(self, name: str) -> str:
        """Files may differ in Unicode's normal form, and still mean the same id."""
        return name if name.isascii() else self._spellings.get(normalized(name), name)

    def _keyed(self, name: str, *, words: bool) -> dict[str, Line]:
        lines = self._lines(name, words=words)
        if all(map(str.isascii, lines)):
            return lines
        return dict(sorted((self._spelled(key), line) for key, line in lines.items()))

    def script(self, name: str) -> dict[str, Line]:
        """The entries of an scp file. Empty if there is no such file."""
        return self._keyed(name, words=False)

    @property
    def table_names(self) -> list[str]:
        names = (file.name for file in self.path.iterdir() if file.is_file())
        return sorted(name for name in names if TABLE_NAME.fullmatch(name))

    def table(self, name: str) -> dict[str, str]:
        if name == "utt2spk" and not (self.path / name).exists():
            return self._speakers_in_spk2utt()
        lines = self._keyed(name, words=True)
        for line in lines.values():
            if name == "utt2spk" and len(line.text.split()) != 1:
                raise line.error("expected an utterance and one speaker")
        if not any(line.text for line in lines.values()):
            for key, line in lines.items():
                if "," in key or ";" in key:
                    raise line.error("expected a space after the key, not a comma or semicolon")
        if name == "utt2spk":
            return {key: self._spelled(line.text) for key, line in lines.items()}
        return {key: " ".join(line.text.split()) for key, line in lines.items()}

    def _speakers_in_spk2utt(self) -> dict[str, str]:
        lists = self.table("spk2utt").items()
        return dict(
            sorted((self._spelled(x), speaker) for speaker, keys in lists for x in keys.split())
        )

    def check_spk2utt(self) -> None:
        """Kaldi's scripts read both utt2spk and spk2utt, and fail if they disagree."""
        if (self.path / "spk2utt").exists() and self._speakers_in_spk2utt() != self.table(
            "utt2spk"
        ):
            logger.warning(
                "%s disagrees with utt2spk, which counts; for Kaldi's scripts, "
                "make it again with utils/utt2spk_to_spk2utt.pl",
                self.path / "spk2utt",
            )

    @cached_property
    def segments(self) -> dict[str, Segment]:
        if (self.path / "segments").exists():
            lines = self._keyed("segments", words=True)
            return {key: _parse_segment(line, self._spelled) for key, line in lines.items()}
        return {key: Segment(key) for key in self.recordings or self.feature_entries}

    @cached_property
    def recordings(self) -> dict[str, Source]:
        if not any((self.path / name).exists() for name in ("wav.scp", "feats.scp")):
            raise KjuicerError(f"{self.path / 'wav.scp'}: no such file; list the audio there")
        lines = self.script("wav.scp")
        for line in lines.values():
            if line.text in ("", "-"):
                raise line.error("expected a recording's name, and then a file or a command |")
        return {key: line.text for key, line in lines.items()}

    @cached_property
    def feature_entries(self) -> dict[str, Line]:
        return self.script("feats.scp")

    @cached_property
    def cmvn_entries(self) -> dict[str, Line]:
        return self.script("cmvn.scp")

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
