"""kjuicer align-corpus beside mfa align: 65 utterances of AN4, with a model that MFA trained.

The boundaries are compared with MFA's stored TextGrids. To time MFA too, give --mfa the folder of

    micromamba create -p DIR -c conda-forge montreal-forced-aligner=3.3.9 'kaldi=*=cpu*'
"""

import os
import statistics
import tempfile
from difflib import SequenceMatcher
from pathlib import Path

from common import KJUICER, measure, parser

from kjuicer.io.text import read_keyed
from kjuicer.io.textgrids import read_textgrid

TOLERANCE = 0.02


def write_corpus(shared: Path, folder: Path) -> None:
    an4 = shared / "corpora/an4"
    audio, texts = (read_keyed(an4 / "test" / name) for name in ("wav.scp", "text"))
    for grid in (shared / "mfa/aligned").glob("*/*.TextGrid"):
        stem = folder / grid.parent.name / grid.stem
        stem.parent.mkdir(parents=True, exist_ok=True)
        stem.with_suffix(".flac").symlink_to(an4 / audio[grid.stem].text)
        stem.with_suffix(".lab").write_text(texts[grid.stem].text.lower())


def agreement(reference: Path, found: Path) -> str:
    """Of the starts and ends of MFA's phones. One that we lack or name otherwise misses twice."""
    near = same = total = 0
    for grid in reference.glob("*/*.TextGrid"):
        own = found / grid.relative_to(reference)
        theirs = dict(read_textgrid(grid))["phones"]
        ours = dict(read_textgrid(own))["phones"] if own.exists() else []
        total += 2 * len(theirs)
        matcher = SequenceMatcher(None, [x.text for x in theirs], [x.text for x in ours], False)
        for first, second, size in matcher.get_matching_blocks():
            for a, b in zip(theirs[first : first + size], ours[second:], strict=False):
                for error in (abs(a.start - b.start), abs(a.end - b.end)):
                    near += error < TOLERANCE + 1e-6
                    same += error < 1e-6
    return f"{near / total:.1%} of {total} phone boundaries within 20 ms, {same / total:.1%} equal"


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--mfa", type=Path, help="an environment that has MFA")
    arguments.add_argument("--rounds", type=int, default=3)
    given = arguments.parse_args()
    shared = given.shared.absolute()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        write_corpus(shared, scratch / "corpus")
        inputs = ["-j", 1, scratch / "corpus", shared / "mfa/an4.dict", shared / "mfa/an4_mfa.zip"]
        commands = {
            "kjuicer": [KJUICER, "align-corpus", "--fmllr=false"],
            "kjuicer --fmllr": [KJUICER, "align-corpus", "--fmllr=true"],
        }
        if given.mfa:
            programs = given.mfa.absolute() / "bin"
            settings = [f"PATH={programs}:{os.environ['PATH']}", f"MFA_ROOT_DIR={scratch / 'root'}"]
            commands["MFA"] = ["env", *settings, programs / "mfa", "align", "--clean"]
        rounds = [
            {side: measure([*words, *inputs, scratch / side]) for side, words in commands.items()}
            for _ in range(given.rounds)
        ]
        cpu = {side: statistics.median(own[side].cpu for own in rounds) for side in commands}
        for side in commands:
            ratio = f", {cpu['MFA'] / cpu[side]:.1f} times as fast as MFA" if given.mfa else ""
            print(f"{side}: {cpu[side]:.2f} s of CPU{ratio}, {rounds[-1][side].megabytes:.0f} MB")
            print(f"  {agreement(shared / 'mfa/aligned', scratch / side)}")


if __name__ == "__main__":
    main()
