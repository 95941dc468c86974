"""The words and phones of an alignment with their times, as CTM and as Praat's TextGrid."""

from collections.abc import Mapping, Sequence

# A label, its first frame, and one past its last.
Interval = tuple[str, int, int]


def _seconds(frames: int, frame_shift: float) -> str:
    text = f"{frames * frame_shift:.6f}"
    return text[:-4] + text[-4:].rstrip("0")


def ctm_lines(utterance: str, intervals: Sequence[Interval], frame_shift: float) -> str:
    lines = []
    for label, first, end in intervals:
        start, duration = _seconds(first, frame_shift), _seconds(end - first, frame_shift)
        lines.append(f"{utterance} 1 {start} {duration} {label}\n")
    return "".join(lines)


def textgrid(tiers: Mapping[str, Sequence[Interval]], num_frames: int, frame_shift: float) -> str:
    """The long text format. Gaps become intervals with no label, as Praat requires."""

    def times(first: int, end: int, indent: int) -> list[str]:
        return [
            f"{' ' * indent}{name} = {_seconds(frame, frame_shift)}"
            for name, frame in (("xmin", first), ("xmax", end))
        ]

    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *times(0, num_frames, 0)]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (name, intervals) in enumerate(tiers.items(), 1):
        filled = _without_gaps(intervals, num_frames)
        lines += [f"    item [{number}]:", '        class = "IntervalTier"']
        lines += [f"        name = {_quoted(name)}", *times(0, num_frames, 8)]
        lines.append(f"        intervals: size = {len(filled)}")
        for place, (label, first, end) in enumerate(filled, 1):
            lines += [f"        intervals [{place}]:", *times(first, end, 12)]
            lines.append(f"            text = {_quoted(label)}")
    return "\n".join(lines) + "\n"


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _without_gaps(intervals: Sequence[Interval], num_frames: int) -> list[Interval]:
    filled, done = [], 0
    for label, first, end in [*intervals, ("", num_frames, num_frames)]:
        filled += [("", done, first), (label, first, end)]
        done = end
    return [(label, first, end) for label, first, end in filled if end > first]
