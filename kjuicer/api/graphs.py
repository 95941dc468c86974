"""From a lexicon and a language model to a graph."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from kjuicer.errors import KjuicerError
from kjuicer.graph.options import GraphOptions
from kjuicer.options import with_arguments
from kjuicer.steps import prepare_lang as lang_step
from kjuicer.steps.format_lm import FormatOptions, format_lm
from kjuicer.steps.mkgraph import mkgraph


def prepare_lang(
    lexicon: str | Path, lang_dir: str | Path, *, oov: str = "<UNK>", **options: Any
) -> Path:
    """Make a lang directory, which training, aligning and building a graph take. Returns its path.

    Args:
        lexicon: a Kaldi dictionary directory, or one file with a word and its phones on each line.
        lang_dir: where to write.
        oov: the word that stands for unknown ones.
        **options: those of ``kjuicer prepare-lang``, such as `sil_prob`. To fit a trained model,
            give its phones.txt as `phone_symbol_table`.

    Example::

        lang = kjuicer.prepare_lang("lexicon.txt", "data/lang")
    """
    settings: Any = with_arguments([lang_step.LangOptions()], options)[0]
    lang_step.prepare_lang(Path(lexicon), oov, None, Path(lang_dir), settings)
    return Path(lang_dir)


def make_graph(
    lang_dir: str | Path,
    model_dir: str | Path,
    graph_dir: str | Path,
    *,
    lm: str | Path | None = None,
    dynamic: bool = False,
    ctc: bool = False,
    **options: Any,
) -> Path:
    """Build the graph that a `Recognizer` searches. Returns its folder.

    Args:
        lang_dir: a lang directory with the model's phones, as from `prepare_lang`. It is only read.
        model_dir: the folder with the model's tree and final.mdl.
        graph_dir: where to write.
        lm: an ARPA file, or any other model that ``kjuicer format-lm`` reads. By default, the
            G.fst in `lang_dir`.
        dynamic: leave the LM out, which takes seconds however large it is. Give it to the
            `Recognizer`, which composes it during search.
        ctc: use the CTC topology, for a network whose tokens.txt is in `model_dir`.
        **options: those of ``kjuicer mkgraph``, such as `self_loop_scale`, which is 1 for a chain
            model, and the `kind` and `silence_word` of ``kjuicer format-lm``.

    Example::

        graph = kjuicer.make_graph("data/lang", "exp/tri1", "exp/tri1/graph", lm="lm.arpa.gz")
    """
    parts: list[Any] = with_arguments([GraphOptions(), FormatOptions()], options)
    (building, formatting), lang = parts, Path(lang_dir)
    if dynamic and lm is not None:
        raise KjuicerError("a dynamic graph holds no LM; give lm to the Recognizer")
    if lm is None and formatting != FormatOptions():
        raise KjuicerError("kind and silence_word describe an lm; give one")
    if lm is None and not dynamic and lang.is_dir() and not (lang / "G.fst").exists():
        raise KjuicerError(f"{lang}: no G.fst; give lm, or dynamic=True")
    if ctc and (scales := options.keys() & {"transition_scale", "self_loop_scale"}):
        raise KjuicerError(f"{min(scales)} has no effect with ctc, whose H has no costs")
    with TemporaryDirectory() as folder:
        if lm is not None:
            format_lm(lang, os.fspath(lm), Path(folder), formatting)
            lang = Path(folder)
        mkgraph(lang, Path(model_dir), Path(graph_dir), building, dynamic, ctc=ctc)
    return Path(graph_dir)
