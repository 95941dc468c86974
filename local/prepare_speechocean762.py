"""speechocean762 as DATA/train, DATA/dev, DATA/test, DATA/bench and DATA/local/dict.

The published corpus has no development set, so dev and test each take every fifth speaker of its
test set. A copy that has dev/ and dict/ keeps its own. bench is every fifth utterance of dev.
"""

from pathlib import Path

from preparation import (
    Lexicon,
    Utterance,
    cmu_dictionary,
    main,
    read_pronunciations,
    read_table,
    write_data,
    write_dictionary,
)

from kjuicer import KjuicerError


def _utterances(corpus: Path, part: Path, speakers: slice) -> dict[str, Utterance]:
    audio, text, speaker_of = (read_table(part / name) for name in ("wav.scp", "text", "utt2spk"))
    for name, table in (("text", text), ("utt2spk", speaker_of)):
        if lacking := audio.keys() - table.keys():
            raise KjuicerError(f"{part / name}: no line for '{min(lacking)}'")
    chosen = sorted({speaker_of[key] for key in audio})[speakers]
    utterances = {}
    for key, file in audio.items():
        if (speaker := speaker_of[key]) in chosen:
            name = f"{speaker}-{key.removeprefix(speaker + '-')}"
            utterances[name] = Utterance(speaker, corpus / file, " ".join(text[key].split()))
    return utterances


def _lexicon(corpus: Path) -> Lexicon:
    if (corpus / "dict").is_dir():
        return read_pronunciations(corpus / "dict" / "lexicon.txt")
    cmu, own = cmu_dictionary(), read_pronunciations(corpus / "resource" / "lexicon.txt")
    return {word: cmu.get(word, pronunciations) for word, pronunciations in own.items()}


def prepare(corpus: Path, data: Path) -> None:
    if not (corpus / "train" / "wav.scp").exists():
        raise KjuicerError(f"{corpus} has no train/wav.scp; give the corpus's folder with --corpus")
    sets = {name: (name, slice(None)) for name in ("train", "dev", "test")}
    if not (corpus / "dev").is_dir():
        sets |= {"dev": ("test", slice(0, None, 5)), "test": ("test", slice(2, None, 5))}
    for name, (source, speakers) in sets.items():
        part = corpus / source
        utterances = _utterances(corpus, part, speakers)
        files = {key: part / f"spk2{key}" for key in ("gender", "age")}
        attributes = {key: read_table(file) if file.exists() else {} for key, file in files.items()}
        write_data(data / name, utterances, **attributes)
        if name == "dev":
            write_data(data / "bench", dict(sorted(utterances.items())[4::5]), **attributes)
    write_dictionary(data / "local" / "dict", _lexicon(corpus))


if __name__ == "__main__":
    main(prepare)
