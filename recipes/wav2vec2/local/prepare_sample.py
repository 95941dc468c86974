"""Every fourth utterance of a part of LibriSpeech, as a data directory."""

import argparse
import sys
from pathlib import Path

from preparation import write_data
from prepare_librispeech import listed_part, published_part

from kjuicer import KjuicerError

STEP = 4


def prepare(part: Path, data: Path) -> None:
    if not part.is_dir():
        raise KjuicerError(f"{part}: no such folder; give one like test-clean with --librispeech")
    utterances = listed_part(part) if (part / "wav.scp").exists() else published_part(part)
    write_data(data, dict(sorted(utterances.items())[3::STEP]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", type=Path)
    parser.add_argument("data", type=Path)
    try:
        prepare(**vars(parser.parse_args()))
    except (KjuicerError, OSError) as error:
        sys.exit(f"ERROR ({Path(sys.argv[0]).name}) {error}")
