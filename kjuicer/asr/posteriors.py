"""Scores that a network has already written to a table, or to LNA files."""

from collections.abc import Iterator
from pathlib import Path
from threading import Lock
from typing import Any

from numpy.typing import NDArray

from kjuicer.acoustic.hybrid_options import NetworkOptions
from kjuicer.acoustic.hybrid_priors import check_posteriors, log_priors
from kjuicer.data.corpus import Corpus
from kjuicer.data.kaldi_dir import KaldiDir
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.codecs import MATRIX
from kjuicer.io.specifiers import is_table, parse_rspecifier
from kjuicer.io.table import RandomTable
from kjuicer.lazy import resolve

_LNA_SPECIFIER, _LNA_TABLE = "interop.juicer.lna:LnaSpecifier", "interop.juicer.lna:LnaTable"


def _lna(options: NetworkOptions) -> Any:
    """The LNA files that --posteriors names, or None if it names a table."""
    return resolve(_LNA_SPECIFIER).parse(options.posteriors or "")


class PosteriorSource:
    """A `ScoreSource` that needs no torch."""

    def __init__(
        self, model: Path, options: NetworkOptions, frame_shift: float, utterances: list[str]
    ) -> None:
        """The sentences of one bare LNA file belong to `utterances`, in order."""
        self.frame_shift = frame_shift
        self._lock = Lock()
        self._offsets = options.prior_scale * log_priors(options.priors) if options.priors else None
        self._table: RandomTable[NDArray]
        if lna := _lna(options):
            classes = TransitionModel.load(model).num_pdfs
            if self._offsets is not None and len(self._offsets) != classes:
                raise KjuicerError(
                    f"{options.priors}: it has {len(self._offsets)} priors, "
                    f"but {model} has {classes} classes; give one for each"
                )
            files = lna.listed() or dict.fromkeys(utterances, lna.path)
            self._table = resolve(_LNA_TABLE)(str(lna.path), files, classes, lna.bits)
        else:
            self._table = RandomTable(_read_once(options.posteriors or ""), MATRIX)

    def scores(self, utterance: str) -> Iterator[NDArray]:
        with self._lock:
            posteriors = self._table.get(utterance)
        if posteriors is None:
            raise UtteranceError(f"{self._table.name} has no posteriors for it")
        if len(posteriors):
            width = None if self._offsets is None else len(self._offsets)
            check_posteriors(posteriors, width)
            yield posteriors if self._offsets is None else posteriors - self._offsets


def _read_once(table: str) -> str:
    """With the modifier that frees each matrix after use. A bare name is an archive or an scp."""
    if is_table(table):
        return "o," + table
    return f"o,{'scp' if table.endswith('.scp') else 'ark'}:{table}"


def posterior_corpus(corpus: Corpus, options: NetworkOptions) -> Corpus:
    """The corpus with all the utterances that it names, since posteriors need no features."""
    has_own = any((corpus.path / name).exists() for name in ("wav.scp", "feats.scp"))
    if isinstance(corpus.storage, KaldiDir) and not has_own:
        lna = _lna(options)  # A folder or list of LNA files names utterances too.
        keys = corpus.text or sorted((lna and lna.listed()) or ())
        corpus.speaker_of = corpus.storage.table("utt2spk") or {key: key for key in keys}
    corpus.utterances = corpus.storage.featured or sorted(corpus.speaker_of)
    if not corpus.utterances:
        raise KjuicerError(f"{corpus.path}: it names no utterances; list them in utt2spk or text")
    return corpus


def network_files(options: NetworkOptions) -> list[Path]:
    """The files that the options name."""
    files = [Path(name) for name in (options.network, options.priors) if name]
    if lna := _lna(options):
        files += dict.fromkeys((lna.listed() or {}).values())
        files += [] if lna.path.is_dir() else [lna.path]
    elif options.posteriors:
        files.append(Path(parse_rspecifier(_read_once(options.posteriors)).source))
    return files
