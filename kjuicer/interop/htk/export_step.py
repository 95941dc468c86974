"""A GMM system as HTK's files."""

from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.graph.context import compose_context
from kjuicer.graph.lang import Lang
from kjuicer.graph.options import GraphOptions
from kjuicer.graph.tying import Tying
from kjuicer.hmm.gmm import DiagGmms, load_gmm_model
from kjuicer.hmm.topology import NO_PDF
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.interop.htk.mmf import Gaussian, Hmm, HmmSet, State
from kjuicer.interop.htk.mmf_writer import write_mmf
from kjuicer.interop.htk.names import Logical
from kjuicer.interop.htk.text import quoted
from kjuicer.io.atomic import write_text
from kjuicer.lattice.word_times import read_align_lexicon
from kjuicer.log import logger
from kjuicer.steps.mkgraph import read_model

_HEAD_SIZE = 200  # Bytes that hold the options of hmmdefs, and the name of its first macro.


def export_htk(lang_dir: Path, model_dir: Path, directory: Path, binary: bool) -> None:
    """Write hmmdefs, dict, and tiedlist with every logical model that the lexicon can need."""
    _check_directory(directory)
    lang, gmms = Lang(lang_dir), load_gmm_model(model_dir / "final.mdl")[1]
    tying = read_model(model_dir, lang, GraphOptions())
    _check(model_dir, lang, tying)
    states = _states(gmms)
    models = HmmSet(gmms.dim, None, {("s", f"pdf{n}"): state for n, state in enumerate(states)})
    physical: dict[tuple[int, ...], str] = {}
    matrices: dict[bytes, NDArray] = {}
    lines = []
    for name, row in sorted(_logical_models(lang, tying).items()):
        if row not in physical:
            physical[row], matrix = name, _matrix(tying.transitions, row)
            if matrix.tobytes() not in matrices:
                matrices[matrix.tobytes()] = models.macros["t", f"T{len(matrices)}"] = matrix
            pdfs = tying.transitions.tuples[[index for index in row[1:] if index >= 0], 2]
            hmm = Hmm(tuple(states[pdf] for pdf in pdfs), matrices[matrix.tobytes()])
            models.macros["h", name] = hmm
        lines.append(" ".join(map(quoted, dict.fromkeys([name, physical[row]]))) + "\n")
    entries = [
        " ".join(map(quoted, [lang.words.symbol(word), *map(lang.phones.symbol, phones)])) + "\n"
        for word, own in read_align_lexicon(lang_dir / "phones" / "align_lexicon.int").items()
        for phones in own
        if word
    ]
    directory.mkdir(parents=True, exist_ok=True)
    (directory / "hmmdefs").unlink(missing_ok=True)
    write_text(directory / "tiedlist", "".join(lines))
    write_text(directory / "dict", "".join(sorted(entries)))
    write_mmf(directory / "hmmdefs", models, binary)
    logger.info("%s: %d logical and %d physical models", directory, len(lines), len(physical))


def _check_directory(directory: Path) -> None:
    """Only an earlier export is replaced. Its hmmdefs is known by the name of its first state."""
    models = directory / "hmmdefs"
    if models.is_file():
        with models.open("rb") as stream:
            if b'~s "pdf0"' in stream.read(_HEAD_SIZE):
                return
    for path in (models, directory / "tiedlist", directory / "dict"):
        if path.exists():
            raise KjuicerError(f"{path} would be replaced; remove it, or name another directory")


def _check(model_dir: Path, lang: Lang, tying: Tying) -> None:
    tree, topology = tying.tree, tying.transitions.topology
    if tree.central_position > 1 or tree.context_width - tree.central_position > 2:
        raise KjuicerError(f"{model_dir}: HTK's cross-word contexts reach only one phone each way")
    inner = [state for states in topology.entries for state in states[1:-1]]
    if not topology.is_hmm or any(state.forward_class == NO_PDF for state in inner):
        raise KjuicerError(f"{model_dir}: HTK needs just one pdf in each state of an HMM")
    for phone in topology.phones if tree.context_width > 1 else ():
        if set(name := lang.phones.symbol(phone)) & set("-+^="):
            raise KjuicerError(f"{lang.phones.name}: '{name}' would read as a context; rename it")


def _states(gmms: DiagGmms) -> list[State]:
    moments = (gmms.means.astype(np.float32), gmms.variances.astype(np.float32))
    gaussians = [Gaussian(mean, variance) for mean, variance in zip(*moments, strict=True)]
    return [
        State(tuple(gmms.weights[first:end].tolist()), tuple(gaussians[first:end]))
        for first, end in pairwise(gmms.offsets.tolist())
    ]


def _logical_models(lang: Lang, tying: Tying) -> dict[str, tuple[int, ...]]:
    """Each name's row of `Tying.hmms`. A silence that has just one HMM is named without context."""
    tree, central = tying.tree, tying.tree.central_position
    _, windows = compose_context(lang.lexicon, tree.context_width, central, (), tree.context_free)
    windows = windows[windows[:, central] > 0]
    rows = list(map(tuple, tying.hmms(windows).tolist()))
    plain = {p for p in lang.silence if len({row for row in rows if row[0] == p}) == 1}
    names = {}
    for window, row in zip(windows.tolist(), rows, strict=True):
        sides = () if row[0] in plain else (window[:central], window[central + 1 :])
        left_right = (tuple(lang.phones.symbol(p) for p in side if p) for side in sides)
        names[str(Logical(lang.phones.symbol(row[0]), *left_right))] = row
    return names


def _matrix(transitions: TransitionModel, row: tuple[int, ...]) -> NDArray[np.float32]:
    """HTK's transition matrix, whose first state takes no frame."""
    states = transitions.topology.states(row[0])
    shift = int(states[0].forward_class != NO_PDF)
    matrix = np.zeros((len(states) + shift,) * 2, np.float32)
    matrix[0, 1] = shift
    for number, (state, index) in enumerate(zip(states, row[1:], strict=False)):
        for place, (to, probability) in enumerate(state.transitions):
            if index >= 0:
                probability = np.exp(transitions.log_probs[transitions.first_id[index] + place])
            matrix[number + shift, to + shift] += probability
    matrix[:-1] /= matrix[:-1].sum(axis=1, keepdims=True)
    return matrix
