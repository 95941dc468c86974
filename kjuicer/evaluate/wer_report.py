"""A scoring report as one HTML file, with no scripts and nothing to fetch."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

from kjuicer.evaluate.alignment import Edit
from kjuicer.evaluate.bootstrap import Interval
from kjuicer.evaluate.wer import ErrorCounts
from kjuicer.evaluate.wer_details import KINDS, Details, count_errors

_COMMONEST = 10
_STYLE = """
:root { color-scheme: light dark; --S: #f0b42955; --I: #3d8bfd44; --D: #e5484d44; }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 64em; margin: 2em auto; padding: 0 1em; }
h1 { margin: 0; } h2 { margin: 1.6em 0 .4em; font-size: 1.2em; } h3 { margin: 1.4em 0 .3em; }
p, h3 { overflow-wrap: anywhere; } .note { opacity: .7; margin: 0; font-weight: normal; }
.tables { display: flex; flex-wrap: wrap; gap: 1em 3em; align-items: start; overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .15em .6em; text-align: right; border-bottom: 1px solid #8884; }
th:first-child, td:first-child { text-align: left; } mark { font-weight: bold; }
.utterance { padding: .4em 0; border-top: 1px solid #8884; }
.edit { display: inline-grid; margin: 1px; padding: 0 .3em; text-align: center; }
.edit bdi:empty::before { content: "\\2013"; opacity: .5; }
.S { background: var(--S); } .I { background: var(--I); } .D { background: var(--D); }
#wrong:checked ~ .right { display: none; }
"""


def _text(value: str) -> str:
    """Isolated, so that right-to-left words keep their place."""
    return f"<bdi>{escape(value)}</bdi>"


def _table(head: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """The cells are markup."""
    lines = ["".join(f"<th>{cell}</th>" for cell in head)]
    lines += ["".join(f"<td>{cell}</td>" for cell in row) for row in rows]
    return "<table>" + "\n".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _section(title: str, *tables: str) -> str:
    return f'<h2>{title}</h2><div class="tables">{"".join(tables)}</div>'


def _grid(grid: Mapping[tuple[int, str], ErrorCounts], best: tuple[int, str]) -> str:
    def cell(weight: int, penalty: str) -> str:
        rate = f"{grid[weight, penalty].wer:.2f}"
        return f"<mark>{rate}</mark>" if (weight, penalty) == best else rate

    weights = dict.fromkeys(weight for weight, _ in grid)
    penalties = dict.fromkeys(penalty for _, penalty in grid)
    rows = [[_text(p), *(cell(weight, p) for weight in weights)] for p in penalties]
    return _section("WER by LM weight and word insertion penalty", _table(["", *weights], rows))


def _speakers(details: Details) -> str:
    head = ["Speaker", "Utterances", "Words", "Substituted", "Inserted", "Deleted", "WER"]
    rows = []
    for number, (name, c) in enumerate(details.speaker_counts.items()):
        link = f'<a href="#speaker{number}">{_text(name)}</a>'
        errors = c.substitutions, c.insertions, c.deletions
        rows.append([link, c.sentences, c.words, *errors, f"{c.wer:.2f}"])
    return _section("Speakers", _table(head, rows))


def _commonest(details: Details) -> str:
    ranked, tables = details.edit_counts.most_common(), []
    for kind in "SID":
        found = [(edit, count) for edit, count in ranked if edit.kind == kind][:_COMMONEST]
        rows = [[" → ".join(_text(word) for word in edit if word), n] for edit, n in found]
        tables.append(_table([KINDS[kind].capitalize(), "Count"], rows))
    return _section("Commonest errors", *tables)


def _utterance(key: str, edits: list[Edit]) -> str:
    counts = count_errors([edits])
    words = "".join(
        f'<span class="edit {e.kind}">{_text(e.reference)}{_text(e.hypothesis)}</span>'
        for e in edits
    )
    return (
        f'<div class="utterance{"" if counts.errors else " right"}"><p class="note">{_text(key)}'
        f" · errors: {counts.errors} / {counts.words}</p>{words}</div>"
    )


def _utterances(details: Details) -> str:
    legend = ", ".join(f'<span class="edit {kind}">{KINDS[kind]}</span>' for kind in "SID")
    parts = [
        f"<h2>Utterances</h2><p>The reference is above the hypothesis. Colors: {legend}</p>",
        '<input type="checkbox" id="wrong"> <label for="wrong">Only those with errors</label>',
    ]
    for number, (speaker, keys) in enumerate(details.speakers.items()):
        parts.append(f'<h3 id="speaker{number}">{_text(speaker)}</h3>')
        parts += [_utterance(key, details.edits[key]) for key in keys]
    return "\n".join(parts)


def html_report(
    title: str,
    grid: Mapping[tuple[int, str], ErrorCounts],
    best: tuple[int, str],
    details: Details,
    interval: Interval,
) -> str:
    """`details` and `interval` are for the `best` LM weight and penalty of the `grid`."""
    counts = grid[best]
    absent = f" <mark>Not scored, for lack of a hypothesis: {counts.absent} more.</mark>"
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>WER {counts.wer:.2f}%: {escape(title)}</title><style>{_STYLE}</style></head>",
        f'<body><p class="note">{_text(title)}</p><h1>WER {counts.wer:.2f}%</h1>',
        f"<p>95% confidence interval {max(interval.low, 0):.2f} to {interval.high:.2f}, "
        f"at LM weight {best[0]} and word insertion penalty {_text(best[1])}.<br>",
        f"{counts.errors} errors in {counts.words} words. {counts.wrong_sentences} of "
        f"{counts.sentences} utterances have an error.{absent if counts.absent else ''}</p>",
        _grid(grid, best),
        _speakers(details),
        _commonest(details),
        _utterances(details),
        "</body></html>\n",
    ]
    return "\n".join(parts)
