"""AN4 as DATA/train, DATA/test, DATA/local/dict and DATA/local/lm.arpa.

The corpus has etc/ and wav/, as CMU publishes it. The audio may be SPHERE, WAV or FLAC.
"""

import re
from pathlib import Path

from preparation import (
    Utterance,
    main,
    read_lines,
    read_pronunciations,
    write_data,
    write_dictionary,
    write_file,
)

from kjuicer import KjuicerError

# As in: <s> YES </s> (an251-fash-b)
_TRANSCRIPT = re.compile(r"(?:<s>)?(.*?)(?:</s>)?\s*\(((\w+)-(\w+)-\w+)\)")
_SUFFIXES = (".sph", ".wav", ".flac")


def _utterances(corpus: Path, part: str) -> dict[str, Utterance]:
    listing = read_lines(corpus / "etc" / f"an4_{part}.fileids")
    stems = {Path(line).name: corpus / "wav" / line for line in listing}
    utterances = {}
    transcripts = corpus / "etc" / f"an4_{part}.transcription"
    for line in read_lines(transcripts):
        match = _TRANSCRIPT.fullmatch(line)
        if not match or match[2] not in stems:
            raise KjuicerError(f"{transcripts}: expected words and a (listed file): {line}")
        text, name, prompt, speaker = match.groups()
        files = [stems[name].with_suffix(suffix) for suffix in _SUFFIXES]
        audio = next((file for file in files if file.exists()), files[0])
        utterances[f"{speaker}-{prompt}"] = Utterance(speaker, audio, " ".join(text.split()))
    return utterances


def prepare(corpus: Path, data: Path) -> None:
    if not (corpus / "etc" / "an4.dic").exists():
        raise KjuicerError(f"{corpus} has no etc/an4.dic; give AN4's folder with --corpus")
    for part in ("train", "test"):
        utterances = _utterances(corpus, part)
        genders = {item.speaker: item.speaker[0] for item in utterances.values()}
        write_data(data / part, utterances, gender=genders)
    write_dictionary(data / "local" / "dict", read_pronunciations(corpus / "etc" / "an4.dic"))
    unigram = corpus / "etc" / "an4.ug.lm"
    lm = unigram if unigram.exists() else corpus / "etc" / "an4.lm"
    write_file(data / "local" / "lm.arpa", lm.read_bytes())


if __name__ == "__main__":
    main(prepare)
