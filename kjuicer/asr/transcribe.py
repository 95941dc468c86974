"""From audio to words, with nothing written in between."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from kjuicer.asr.loop import successes
from kjuicer.asr.recognizer import Recognizer, corpus_results, system_in
from kjuicer.data.to_lhotse import LhotseView, with_words
from kjuicer.errors import KjuicerError
from kjuicer.io.outputs import (
    refuse_own_input,
)
from kjuicer.io.streams import open_output
from kjuicer.io.words import Word, ctm_lines, json_line, text_line
from kjuicer.log import Progress, logger
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class TranscribeOptions(Options):
    format: str = option(
        "text",
        "What to write: Kaldi's text, CTM, JSON lines, or Lhotse supervisions with word times.",
        choices=("text", "ctm", "json", "lhotse"),
    )
    output: str = option("-", "Where to write.")


def _spelled(form: str, utterance: str, words: list[Word], view: LhotseView) -> str:
    if form == "text":
        return text_line(utterance, [word.text for word in words])
    if form == "lhotse":
        item = with_words(view.supervision(utterance), words)
        return json.dumps(item, ensure_ascii=False, default=str) + "\n"
    return ctm_lines(utterance, words) if form == "ctm" else json_line(utterance, words)


def transcribe(recognizer: Recognizer, inputs: Sequence[Path], options: TranscribeOptions) -> None:
    """`inputs` is audio files, or one data directory or manifest."""
    refuse_own_input(options.output, *inputs)
    corpus = system_in(recognizer).audio_corpus(inputs)
    view, total, done = LhotseView(corpus), len(corpus.utterances), 0
    corpus.by_speaker(corpus.utterances)
    with open_output(options.output) as stream, Progress("transcribe", total) as progress:
        results = corpus_results(recognizer, corpus, corpus.utterances)
        for utterance, result in successes(results, progress.advance):
            stream.write(_spelled(options.format, utterance, result.words, view).encode())
            stream.flush()
            done += 1
        if done == 0:
            raise KjuicerError(f"none of the {total} utterances could be transcribed")
    logger.info("Transcribed %d utterances, failed for %d", done, total - done)
