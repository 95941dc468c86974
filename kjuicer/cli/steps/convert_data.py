"""Convert between a Kaldi data directory and Lhotse manifests.

If OUTPUT ends in .jsonl or .jsonl.gz, it gets cuts; if its name has 'recordings' or 'supervisions',
that pair of files is written. Any other OUTPUT is a data directory, whose tables are replaced;
the earlier ones move to its .backup/.
"""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.data.corpus import Corpus
from kjuicer.data.ctm import read_ctm
from kjuicer.data.manifest_files import is_manifest_name
from kjuicer.data.to_kaldi import write_data_dir
from kjuicer.data.to_lhotse import LhotseView, each_item, with_words, write_items, write_manifests
from kjuicer.errors import KjuicerError
from kjuicer.log import logger
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class ConvertOptions(Options):
    ctm: str | None = option(
        None, "Write only supervisions, with this file's words as their text and word alignment."
    )
    prefix_speakers: bool = option(
        False,
        "If utterances and speakers sort in different orders, which Kaldi's scripts refuse, start "
        "each utterance's id with its speaker's.",
    )


ARGUMENTS = "DATA OUTPUT"
OPTIONS = (ConvertOptions(),)


def run(call: Call) -> None:
    data, output = call.paths
    corpus, ctm = Corpus(data), call[ConvertOptions].ctm
    if not (ctm or is_manifest_name(output)):
        write_data_dir(corpus, output, prefix_speakers=call[ConvertOptions].prefix_speakers)
        return
    if call[ConvertOptions].prefix_speakers:
        raise KjuicerError("--prefix-speakers is for a data directory, not a manifest")
    if not output.name.removesuffix(".gz").endswith(".jsonl"):
        raise KjuicerError(f"{output}: a manifest's name must end in .jsonl or .jsonl.gz")
    output.parent.mkdir(parents=True, exist_ok=True)
    if not ctm:
        write_manifests(corpus, output)
        return
    view, words = LhotseView(corpus), read_ctm(ctm, corpus.segments, data)
    if silent := [key for key in corpus.segments if key not in words]:
        logger.warning("%s has no words for %d utterances, such as %s", ctm, len(silent), silent[0])
    items = each_item(corpus, lambda key: with_words(view.supervision(key), words.get(key, [])))
    write_items(output, items)
