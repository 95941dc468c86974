"""The arguments of Kaldi's two steps/cleanup scripts, as ``kjuicer segment`` takes them."""

from kjuicer.errors import KjuicerError

# They steer Kaldi's own way of matching the text, which has no counterpart here.
IGNORED = (
    "stage cleanup *_opts max_segment_duration overlap_duration seconds_per_spk_max beam "
    "lattice_beam lmwt max_words num_neighbors_* neighbor_* align_full_hyp min_split_* "
    "max_deleted_* max_wer max_segment_length_* max_bad_* max_intersegment_* min_*_to_split_at"
)


def for_long_utterances(words: list[str]) -> list[str]:
    options, arguments = _split(words)
    if len(arguments) not in (5, 7):
        raise KjuicerError("expected MODEL_DIR LANG DATA [TEXTS UTT2TEXT] OUT WORK_DIR")
    model, lang, data, *texts, target, work = arguments
    if texts:
        options += [f"--texts={texts[0]}", f"--utt2text={texts[1]}"]
    return [*options, f"--lang={lang}", f"--work-dir={work}", model, data, target]


def for_cleaning(words: list[str]) -> list[str]:
    options, arguments = _split(words)
    if len(arguments) != 5:
        raise KjuicerError("expected DATA LANG MODEL_DIR WORK_DIR OUT")
    data, lang, model, work, target = arguments
    return [*options, f"--lang={lang}", f"--work-dir={work}", model, data, target]


def _split(words: list[str]) -> tuple[list[str], list[str]]:
    """As in Kaldi's scripts, the options come first, and each has a value."""
    count = 0
    while count < len(words) and words[count].startswith("--"):
        count += 1 if "=" in words[count] else 2
    return words[:count], words[count:]
