"""Print the test WER of each system, and a paired bootstrap interval against the first one.

Each NAME stands for the scored decode directories NAME_dev and NAME_test. For a test by folds,
NAME_test holds one such directory for each fold. The LM weight and the insertion penalty are the
best on dev. An utterance without a lattice counts as all deleted.

The interval resamples whole speakers. One speaker's errors go together, so resampling utterances,
as Kaldi's compute-wer-bootci does, gives too narrow an interval for new speakers.
"""

import sys
from pathlib import Path

import numpy as np
from preparation import read_table
from scipy.special import stdtrit

from kjuicer import KjuicerError, wer

RESAMPLES = 10_000


def pooled(name: str, file: str) -> dict[str, str]:
    """A file of the test set's scoring_kaldi, from all the folds together."""
    test = Path(f"{name}_test")
    folds = [test] if (test / "scoring_kaldi").is_dir() else sorted(test.iterdir())
    table: dict[str, str] = {}
    for fold in folds:
        part = read_table(fold / "scoring_kaldi" / file)
        if twice := part.keys() & table.keys():
            raise KjuicerError(f"{fold}: '{min(twice)}' is in another fold too")
        table |= part
    return table


def tuned(name: str) -> tuple[dict[str, str], str]:
    """The test hypotheses, and what to say of where they come from."""
    best = Path(f"{name}_dev/scoring_kaldi/best_wer").read_text(encoding="utf-8").strip()
    weight, penalty = best.split("_")[-2:]
    hypotheses = pooled(name, f"penalty_{penalty}/{weight}.txt")
    return hypotheses, f"{name}_test/wer_{weight}_{penalty} dev {best.split()[1]}"


def change(
    words: np.ndarray, before: np.ndarray, after: np.ndarray, resamples: int = RESAMPLES
) -> tuple[float, float]:
    """From each speaker's words and errors: the change in WER, and half its 95% interval."""
    count = len(words)
    if count < 2:
        raise KjuicerError("one speaker cannot be resampled; test on several")
    draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), resamples)
    changes = 100 * (draws @ (after - before)) / np.maximum(draws @ words, 1)
    # With few speakers, the bootstrap's deviation is too small by this root, and is itself
    # uncertain, which Student's t allows for.
    deviation = changes.std() * np.sqrt(count / (count - 1))
    observed = 100 * (after - before).sum() / max(words.sum(), 1)
    return observed, stdtrit(count - 1, 0.975) * deviation


def report(utt2spk: Path, names: list[str]) -> None:
    references, speaker_of = pooled(names[0], "test_filt.txt"), read_table(utt2spk)
    if unknown := references.keys() - speaker_of.keys():
        raise KjuicerError(f"{utt2spk}: no speaker for '{min(unknown)}'; give the test set's file")
    speakers = np.unique([speaker_of[key] for key in references], return_inverse=True)[1]
    texts, errors = list(references.values()), {}
    words = np.bincount(speakers, [len(text.split()) for text in texts])
    for name in names:
        hypotheses, source = tuned(name)
        found = [hypotheses.get(key, "") for key in references]
        each = [wer(*pair).errors for pair in zip(texts, found, strict=True)]
        errors[name] = np.bincount(speakers, each)
        line = f"{wer(texts, found)} {source}"
        if name != names[0]:
            middle, reach = change(words, errors[names[0]], errors[name])
            line += f" change {middle:+.2f} 95% [ {middle - reach:+.2f}, {middle + reach:+.2f} ]"
        print(line)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(f"Usage: {sys.argv[0]} UTT2SPK BASELINE [SYSTEM...]")
    try:
        report(Path(sys.argv[1]), sys.argv[2:])
    except (KjuicerError, OSError) as error:
        sys.exit(f"ERROR ({Path(sys.argv[0]).name}) {error}")
