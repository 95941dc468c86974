"""AN4 as DATA/train, DATA/test, DATA/local/dict and DATA/local/lm.arpa.

The corpus has etc/ and wav/, as CMU publishes it. The audio may be SPHERE, WAV or FLAC.
"""

import re
from pathlib import Path

from preparation import Utterance, main, read_pronunciations, write_data, write_dictionary

from kjuicer.errors import KjuicerError
from kjuicer.io.atomic import copy_file
from kjuicer.io.text import read_lines

# As in: <s> YES </s> (an251-fash-b)
_TRANSCRIPT = re.compile(r"(?:<s>)?(.*?)(?:</s>)?\s*\(((\w+)-(\w+)-\w+)\)")
_SUFFIXES = (".sph", ".wav", ".flac")


def _utterances(corpus: Path, part: str) -> dict[str, Utterance]:
    listing = read_lines(corpus / "etc" / f"an4_{part}.fileids")
    stems = {Path(line.text).name: corpus / "wav" / line.text for line in listing}
    utterances = {}
    for line in read_lines(corpus / "etc" / f"an4_{part}.transcription"):
        match = _TRANSCRIPT.fullmatch(line.text)
        if not match or match[2] not in stems:
            raise line.error("expected words, and then the name of a listed file in brackets")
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
    copy_file(
        unigram if unigram.exists() else corpus / "etc" / "an4.lm", data / "local" / "lm.arpa"
    )


if __name__ == "__main__":
    main(prepare)
