"""An alignment in each of the formats that people use."""

import re
from collections.abc import Iterator

from kjuicer.asr.result import Alignment
from kjuicer.io.subtitles import VTT_HEADER, cues, srt_cue, vtt_cue
from kjuicer.io.words import Word, ctm_lines, json_line, textgrid
from kjuicer.language.readings import is_abbreviation

FORMATS = ("json", "ctm", "textgrid", "srt", "vtt")
_SENTENCE_END = re.compile(r"[.!?\u2026\u3002\uff01\uff1f]\W*$")


def written(alignment: Alignment, name: str, text: str, form: str) -> str:
    words = alignment.words
    if form == "ctm":
        return ctm_lines(name, words)
    if form == "textgrid":
        end = max((own.end for own in (*words, *alignment.phones)), default=0.0)
        return textgrid({"words": words, "phones": alignment.phones}, end)
    if form == "json":
        return json_line(
            name,
            words,
            positions=alignment.positions,
            unspoken=[text[first:end] for first, end in alignment.unspoken],
            untranscribed=alignment.untranscribed,
        )
    shown = [cue for sentence in sentences(alignment) for cue in cues(sentence)]
    if form == "vtt":
        return VTT_HEADER + "".join(map(vtt_cue, shown))
    return "".join(srt_cue(number, cue) for number, cue in enumerate(shown, 1))


def sentences(alignment: Alignment) -> Iterator[list[Word]]:
    sentence: list[Word] = []
    for word in alignment.words:
        sentence.append(word)
        if _SENTENCE_END.search(word.text) and not is_abbreviation(word.text):
            yield sentence
            sentence = []
    if sentence:
        yield sentence
