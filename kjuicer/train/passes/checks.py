"""What is checked before any long work starts."""

from collections import Counter
from pathlib import Path

from numpy.typing import NDArray

from kjuicer.errors import KjuicerError, UtteranceError, located
from kjuicer.features.fit import check_fit
from kjuicer.io.spelling import normalized
from kjuicer.io.symbols import SymbolTable
from kjuicer.log import logger
from kjuicer.train.passes.workspace import Files, Workspace

_NAMES_SHOWN = 10


def _some(names: list[str]) -> str:
    return " ".join(names[:_NAMES_SHOWN]) + " ..." * (len(names) > _NAMES_SHOWN)


def check_transcripts(space: Workspace) -> dict[str, tuple[int, str]]:
    """Returns the words outside the lexicon, each with its count and an utterance that has it."""
    corpus, lang = space.corpus, space.lang
    spoken = {key: corpus.text[key] for key in corpus.utterances if key in corpus.text}
    if not spoken:
        raise KjuicerError(f"{corpus.path}: no utterance has a transcript; add the file text")
    if lost := [key for key in corpus.text if key not in spoken]:
        logger.warning(
            "%d utterances have no features, and are left out: %s", len(lost), _some(lost)
        )
    counts = Counter(word for words in spoken.values() for word in words)
    unknown = {word: count for word, count in counts.most_common() if word not in lang.words}
    if not unknown:
        return {}
    if len(unknown) == len(counts):
        raise KjuicerError(
            f"no word of {corpus.path} is in {lang.words.name} ({_some(list(unknown))}); "
            "do they differ in letter case?"
        )
    logger.warning(
        "%d words (%d times in all) are not in the lexicon, and count as %s: %s",
        *(len(unknown), sum(unknown.values()), lang.words.symbol(lang.oov), _some(list(unknown))),
    )
    places = {word: key for key in reversed(spoken) for word in spoken[key] if word in unknown}
    return {word: (count, places[word]) for word, count in unknown.items()}


def check_source(space: Workspace, source: Path, target: Path, needed: list[str]) -> None:
    """`source` is a model or alignment directory that the run starts from."""
    for name in needed:
        if not (source / name).exists():
            raise KjuicerError(f"{source}: no {name}; expected a model or alignment directory")
    if source.resolve() == target.resolve():
        raise KjuicerError(f"{target} is also an input; write to another directory")
    if (source / "phones.txt").exists():
        tables = (SymbolTable.read(source / "phones.txt"), space.lang.phones)
        theirs, ours = (
            {i: normalized(s) for i, s in t.symbols.items() if s[0] != "#"} for t in tables
        )
        if theirs != ours:
            raise KjuicerError(
                f"{source} has other phones than {space.lang.directory}; "
                "use the lang that it was made with"
            )


def first_features(space: Workspace, files: Files, count: int) -> list[NDArray]:
    """Of the first utterances that have any."""
    found, fault = [], None
    for utterance in space.corpus.utterances:
        try:
            with located(utterance):
                found.append(space.features(files, utterance))
        except UtteranceError as error:
            fault = error
        if len(found) == count:
            break
    if not found:
        raise KjuicerError(f"{space.corpus.path}: no utterance has usable features; {fault}")
    return [features for features in found if features.shape[1] == found[0].shape[1]]


def check_features_fit(space: Workspace, source: Path) -> None:
    """Refuse features of another dimension or kind than the model's, and warn of other settings."""
    check_fit(space.corpus.path, space.corpus.extractor, space.corpus.frame_shift, source)
    with located(f"the features of {space.corpus.path} do not fit {source}"):
        found = first_features(space, Files(pipeline=source), 1)[0].shape[1]
        model = source / "final.mdl"
        if found != (wanted := space.model(model).dim):
            raise KjuicerError(
                f"they have dimension {found} after its deltas or transforms, and it takes "
                f"{wanted}; extract the kind that it was trained on"
            )
