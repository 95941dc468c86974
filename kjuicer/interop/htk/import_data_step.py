"""A data directory from an HTK script file and master label file."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from numpy.typing import NDArray

from kjuicer.data.to_kaldi import clear_data_dir, write_keyed
from kjuicer.errors import KjuicerError, located
from kjuicer.features.kinds import record_extractor, record_parameter_kind
from kjuicer.features.transforms import cmvn_stats
from kjuicer.interop.htk.config import read_conversion
from kjuicer.interop.htk.features import HtkFeatures
from kjuicer.interop.htk.labels import LabelIndex, read_mlf
from kjuicer.interop.htk.parameter_files import ParameterKind, Parameters, read_parameters
from kjuicer.interop.htk.text import SENTENCE_MARKS, ScriptEntry, read_script
from kjuicer.interop.htk.waveform import waveform_header
from kjuicer.io.atomic import write_text
from kjuicer.io.codecs import MATRIX
from kjuicer.io.specifiers import WriteSpecifier
from kjuicer.io.spelling import normalized
from kjuicer.io.streams import open_input
from kjuicer.io.table_writer import table_writer
from kjuicer.log import Progress, logger
from kjuicer.options import Options, option

_AUDIO_MARKS = (b"RIFF", b"RIFX", b"RF64", b"NIST", b"fLaC", b"OggS", b"FORM", b".snd", b"ID3")


@dataclass(frozen=True, kw_only=True)
class HtkDataOptions(Options):
    mlf: str | None = option(None, "A master label file with the words of each utterance.")
    target_kind: str | None = option(
        None, "The models' kind, such as MFCC_E_D_A_Z, if the files lack its derivatives or _Z."
    )
    htk_config: str | None = option(
        None, "A config with that TARGETKIND, and with DELTAWINDOW and the like if they are not 2."
    )


def import_htk_data(script: Path, directory: Path, options: HtkDataOptions) -> None:
    """Each utterance is its own speaker. The data stays as it was unless all files can be read."""
    replaced = [(directory / name).resolve() for name in ("feats.scp", "wav.scp", "text")]
    for given in (script, Path(options.mlf or script)):
        if given.resolve() in replaced:
            raise KjuicerError(f"{given} would be replaced; name another data directory")
    entries = _by_utterance(read_script(script))
    text = _transcripts(entries, Path(options.mlf)) if options.mlf else None
    tables = {name: {key: key for key in entries} for name in ("utt2spk", "spk2utt")}
    if text is not None:
        tables["text"] = text
    kinds = {_is_audio(entry): entry for entry in entries.values()}
    if len(kinds) > 1:
        raise kinds[True].line.error("the script has both audio and features; list one kind")
    if True in kinds:
        if options.target_kind or options.htk_config:
            raise KjuicerError(f"{script} lists audio; give the config to make-features instead")
        tables["wav.scp"] = {key: _audio_path(entry) for key, entry in entries.items()}
        clear_data_dir(directory)
        record_extractor(None, directory)
    else:
        record_parameter_kind(str(_write_features(entries, directory, options)), directory)
    for name, table in tables.items():
        write_keyed(directory / name, table)
    logger.info("%s: %d utterances", directory, len(entries))


def _by_utterance(entries: Sequence[ScriptEntry]) -> dict[str, ScriptEntry]:
    """An id is a file's name without its extension, after as many folders as keep all ids apart."""
    paths = [PurePosixPath("_".join(entry.name.split())) for entry in entries]
    parts = [(*(folder for folder in p.parent.parts if folder != "/"), p.stem) for p in paths]
    for depth in range(1, max(map(len, parts)) + 1):
        keys = ["-".join(own[-depth:]) for own in parts]
        if len(set(map(normalized, keys))) == len(keys) and all(keys):
            return dict(sorted(zip(keys, entries, strict=True), key=lambda pair: pair[0]))
    keys = list(map(normalized, keys))
    counts = Counter(keys)
    last = [entry for key, entry in zip(keys, entries, strict=True) if counts[key] > 1 or not key][
        -1
    ]
    raise last.line.error(f"'{last.name}' has no name of its own; give it one, as in name=file")


def _transcripts(entries: dict[str, ScriptEntry], mlf: Path) -> dict[str, str]:
    index, text = LabelIndex(read_mlf(mlf)), {}
    for key, entry in entries.items():
        if (found := index.find(entry.name)) is not None:
            text[key] = " ".join(word for word in found.words if word not in SENTENCE_MARKS)
    if lost := [entry for key, entry in entries.items() if key not in text]:
        if not text:
            raise lost[0].line.error(f'no pattern in {mlf} fits; use ones like "*/name.lab"')
        logger.warning(
            "%s has no labels for %d files, such as %s. They are kept; before Kaldi's scripts "
            "take the data, utils/fix_data_dir.sh must drop them",
            *(mlf, len(lost), lost[0].name),
        )
    return text


def _is_audio(entry: ScriptEntry) -> bool:
    with located(entry.line.place), open_input(entry.file) as stream:
        has_mark = stream.read(4).startswith(_AUDIO_MARKS)
        return has_mark or (entry.file.is_file() and waveform_header(entry.file) is not None)


def _audio_path(entry: ScriptEntry) -> str:
    path = str(entry.file.absolute())
    if entry.frames or path.rstrip().endswith("|"):
        raise entry.line.error("wav.scp cannot name this audio; list a whole, plainly named file")
    return path


class _Loader:
    """Reads the entries of a script as HTK would give them to a model."""

    def __init__(self, options: HtkDataOptions) -> None:
        self._target = ParameterKind.parse(options.target_kind) if options.target_kind else None
        self._converter = HtkFeatures()
        if options.htk_config:
            self._converter, stated = read_conversion(Path(options.htk_config))
            self._target = self._target or stated
        self._held: tuple[Path, Parameters] | None = None
        self.form: tuple[ParameterKind, int, float] | None = None

    def load(self, entry: ScriptEntry) -> NDArray:
        with located(entry.line.place):
            if self._held is None or self._held[0] != entry.file:
                with open_input(entry.file) as stream, located(entry.file):
                    self._held = entry.file, read_parameters(stream)
            values, kind, shift = self._held[1]
            if entry.frames is not None:
                if entry.frames[1] >= len(values):
                    raise KjuicerError(f"{entry.file} has only the frames [0,{len(values) - 1}]")
                values = values[entry.frames[0] : entry.frames[1] + 1]
            target = (self._target or kind).without("CK")
            values = self._converter.convert(values, kind, target)
            form = target, values.shape[1], shift
            if self.form not in (None, form):
                words = "{}, {} values every {:g} s"
                raise KjuicerError(
                    f"{entry.file} has {words.format(*form)}, "
                    f"but other files have {words.format(*self.form or form)}"
                )
        self.form = form
        return values


def _write_features(
    entries: dict[str, ScriptEntry], directory: Path, options: HtkDataOptions
) -> ParameterKind:
    loader, lengths = _Loader(options), {}
    directory.mkdir(parents=True, exist_ok=True)
    features, stats = (
        WriteSpecifier(directory.absolute() / f"{name}.ark", directory / f"{name}.scp")
        for name in ("feats", "cmvn")
    )
    with (
        table_writer(features, MATRIX) as write,
        table_writer(stats, MATRIX) as write_stats,
        Progress("features", len(entries)) as progress,
    ):
        for key, entry in entries.items():
            write(key, values := loader.load(entry))
            write_stats(key, cmvn_stats(values))
            lengths[key] = len(values)
            progress.advance()
        clear_data_dir(directory)
    assert loader.form is not None
    write_keyed(directory / "utt2num_frames", lengths)
    write_text(directory / "frame_shift", f"{loader.form[2]:g}\n")
    logger.info("The features are %s, with %d values a frame", *loader.form[:2])
    return loader.form[0]
