"""Jobs that kjuicer 0.1.0 left unfinished, in version 1 of the job folder.

That version named its tasks by other modules, and shared utterances among jobs by another rule
than Kaldi's. A finished job is kept only if it had just the utterances that it would get today.
"""

from bisect import bisect_left
from collections.abc import Iterable
from itertools import accumulate
from typing import Any

from kjuicer.data.corpus import Corpus
from kjuicer.data.splitting import split_evenly
from kjuicer.io.spelling import normalized
from kjuicer.jobs.task import Task, from_json

_HOMES = {
    "DecodeTask": "kjuicer.steps.decode",
    "FmllrTask": "kjuicer.steps.decode_fmllr",
    "SpotTask": "kjuicer.methods.kws.spot_step",
    "FeatureTask": "kjuicer.steps.make_features",
    "RescoreTask": "kjuicer.steps.lmrescore",
    "FactoredTask": "kjuicer.methods.junction_tree.rescore_step",
}
_ONE_FILE_A_JOB = ("RescoreTask", "FactoredTask")


def old_task(description: dict[str, Any]) -> Task | None:
    """None for a pass of training, which the run that it is part of does again."""
    home = _HOMES.get(description["class"])
    return None if home is None else from_json(description | {"module": home})


def changed_jobs(task: Any, count: int) -> list[int]:
    """The jobs that had other utterances than they have now, or other spellings of their ids."""
    kind = type(task).__name__
    if kind in _ONE_FILE_A_JOB:
        return []
    if kind == "FeatureTask":
        segments = Corpus(task.data).segments
        recordings: dict[str, list[str]] = {}
        for utterance in sorted(segments, key=normalized):
            recordings.setdefault(segments[utterance].recording, []).append(utterance)
        old, new = _split(recordings.values(), count), split_evenly(list(segments), count)
    else:
        corpus = task.corpus(task.system()) if kind == "SpotTask" else task.corpus()
        old, new = old_shares(corpus, count), corpus.split(count)
    return [job + 1 for job in range(count) if old[job : job + 1] != new[job : job + 1]]


def old_shares(corpus: Corpus, count: int) -> list[list[str]]:
    """The utterances of each job, in normal form C, as that version wrote them."""
    speakers = sorted(corpus.speakers, key=normalized)
    return _split((corpus.speakers[speaker] for speaker in speakers), count)


def _split(whole: Iterable[list[str]], count: int) -> list[list[str]]:
    """Each group went to the job that its middle fell in, but no job stayed empty."""
    groups = list(whole)
    count, ends = min(count, len(groups)), list(accumulate(map(len, groups)))
    middles = [end - len(group) / 2 for end, group in zip(ends, groups, strict=True)]
    jobs, first = [], 0
    for job in range(1, count + 1):
        ideal = bisect_left(middles, ends[-1] * job / count)
        end = min(max(ideal, first + 1), len(groups) - (count - job))
        jobs.append(sorted(normalized(name) for group in groups[first:end] for name in group))
        first = end
    return jobs
