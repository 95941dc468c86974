"""From audio to words, with nothing written in between."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from kjuicer.data.audio_files import AudioFiles
from kjuicer.data.corpus import Corpus
from kjuicer.data.manifest_files import is_manifest_name
from kjuicer.data.to_lhotse import LhotseView, TimedWord, with_words
from kjuicer.errors import KjuicerError, UtteranceError, located
from kjuicer.features.kinds import find_extractor, read_extractor
from kjuicer.io.streams import open_output
from kjuicer.jobs.threads import ordered_map
from kjuicer.log import Progress, logger, logging_about
from kjuicer.options import Options, option

JSON_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class TranscribeOptions(Options):
    format: str = option(
        "text",
        "What to write: Kaldi's text, CTM, JSON lines, or Lhotse supervisions with word times.",
        choices=("text", "ctm", "json", "lhotse"),
    )
    output: str = option("-", "Where to write.")
    feature_config: str | None = option(
        None, "The features' conf file. By default the one in MODEL_DIR/conf, else conf/mfcc.conf."
    )
    num_threads: int = option(1, "Utterances decoded at once.", minimum=1)
    device: str = option("cpu", "The torch device that scores frames.")


def _open_corpus(inputs: Sequence[Path], model_dir: Path, options: TranscribeOptions) -> Corpus:
    config = options.feature_config
    extractor = read_extractor(Path(config)) if config else find_extractor(model_dir)
    extractor = replace(extractor, allow_downsample=True, allow_upsample=True)
    data_sets = [path for path in inputs if path.is_dir() or is_manifest_name(path)]
    if not data_sets:
        return Corpus(AudioFiles(inputs), extractor=extractor)
    if len(inputs) > 1:
        raise KjuicerError(f"{data_sets[0]} is a data set; give one of those, or only audio files")
    corpus = Corpus(inputs[0], extractor=extractor)
    if not (corpus.storage.recordings or corpus.storage.rendered):
        raise KjuicerError(f"{inputs[0]} has no audio; for stored features, use kjuicer decode")
    return corpus


def _lines(form: str, utterance: str, words: list[TimedWord], view: LhotseView) -> Iterator[str]:
    text = " ".join(word for word, *_ in words)
    if form == "text":
        yield f"{utterance} {text}".rstrip()
    elif form == "ctm":
        for word, start, duration, _ in words:
            yield f"{utterance} 1 {start:.3f} {duration:.3f} {word}"
    elif form == "json":
        timed = [{"word": w, "start": s, "end": round(s + d, 6)} for w, s, d, _ in words]
        item = {"version": JSON_VERSION, "id": utterance, "text": text, "words": timed}
        yield json.dumps(item, ensure_ascii=False)
    else:
        item = with_words(view.supervision(utterance), words)
        yield json.dumps(item, ensure_ascii=False, default=str)


def transcribe(
    model_dir: Path,
    graph_dir: Path,
    inputs: Sequence[Path],
    options: TranscribeOptions,
    search: dict[str, Any],
) -> None:
    """`inputs` is audio files, or one data directory or manifest. `search` goes to `Recognizer`."""
    from kjuicer.asr.recognizer import Recognizer

    recognizer = Recognizer(model_dir, graph_dir, device=options.device, **search)
    corpus = _open_corpus(inputs, model_dir, options)
    view, total, done = LhotseView(corpus), len(corpus.utterances), 0
    corpus.by_speaker(corpus.utterances)

    def work(utterance: str) -> str | None:
        with logging_about(utterance), located(utterance):
            try:
                features = corpus.features(utterance)
                cmvn = corpus.cmvn(corpus.speaker_of[utterance])
                result = recognizer.recognize(features, cmvn=cmvn, frame_shift=corpus.frame_shift)
                words: list[TimedWord] = [
                    (word.text, word.start, round(word.end - word.start, 6), None)
                    for word in result.words
                ]
                return "".join(f"{x}\n" for x in _lines(options.format, utterance, words, view))
            except UtteranceError as error:
                logger.warning("%s; skipped", error)
                return None

    with open_output(options.output) as stream, Progress("transcribe", total) as progress:
        for text in ordered_map(work, corpus.utterances, options.num_threads):
            progress.advance()
            if text is not None:
                stream.write(text.encode())
                stream.flush()
                done += 1
        if done == 0:
            raise KjuicerError(f"none of the {total} utterances could be transcribed")
    logger.info("Transcribed %d utterances, failed for %d", done, total - done)
