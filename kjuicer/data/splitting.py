"""Sharing utterances among jobs exactly as Kaldi's utils/split_scp.pl does.

Kaldi's scripts pair a job's data with ali.JOB.gz, trans.JOB and lat.JOB.gz by its number alone, so
any other split would lose utterances there.
"""

from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise


def split_evenly(utterances: Sequence[str], count: int) -> list[list[str]]:
    """Up to `count` runs, without regard to speakers. The first ones take what is left over."""
    count = min(count, len(utterances))
    size, extra = divmod(len(utterances), max(count, 1))
    bounds = [job * size + min(job, extra) for job in range(count + 1)]
    return [list(utterances[first:end]) for first, end in pairwise(bounds)]


def split_speakers(speaker_of: Mapping[str, str], count: int) -> list[list[str]]:
    """`count` runs of whole speakers, of whom there must be at least that many.

    Jobs start with equal numbers of speakers. Then each job in turn hands its last speaker to the
    next job, and its first to the one before, if that evens out their numbers of utterances.
    This repeats until nothing moves.
    """
    by_speaker: dict[str, list[str]] = {}
    for utterance in sorted(speaker_of):
        by_speaker.setdefault(speaker_of[utterance], []).append(utterance)
    groups = list(by_speaker.values())
    before = [0, *accumulate(map(len, groups))]  # How many utterances precede each speaker.
    firsts = [-(-job * len(groups) // count) for job in range(count + 1)]  # Rounded up.

    def move(job: int, step: int) -> bool:
        """Shift the start of `job` by one speaker, if that is better."""
        middle = (before[firsts[job - 1]] + before[firsts[job + 1]]) / 2
        is_better = abs(before[firsts[job] + step] - middle) < abs(before[firsts[job]] - middle)
        if is_better:
            firsts[job] += step
        return is_better

    has_moved = True
    while has_moved:
        has_moved = False
        for job in range(count):
            if job + 1 < count:
                has_moved |= move(job + 1, -1)
            if job > 0:
                has_moved |= move(job, +1)
    return [
        sorted(utterance for group in groups[first:end] for utterance in group)
        for first, end in pairwise(firsts)
    ]
