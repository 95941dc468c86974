"""A data set as Lhotse's cuts."""

from pathlib import Path
from typing import TYPE_CHECKING

from kjuicer.data.corpus import Corpus
from kjuicer.data.manifest import Manifest
from kjuicer.data.to_lhotse import LhotseView, each_item
from kjuicer.errors import KjuicerError

if TYPE_CHECKING:
    from lhotse import CutSet


def read_cuts(data_dir: str | Path) -> "CutSet":
    """A Kaldi data directory as a Lhotse `CutSet`, as ``kjuicer convert-data`` writes it.

    The cuts point to the directory's audio and features. A bad utterance is logged and skipped.

    Args:
        data_dir: the directory.

    Example::

        cuts = kjuicer.read_cuts("data/test")
        print(cuts[0].supervisions[0].text, cuts[0].load_features().shape)
    """
    from lhotse import CutSet

    corpus = Corpus(data_dir)
    if isinstance(corpus.storage, Manifest):
        raise KjuicerError(f"{data_dir} is a manifest already; read it with lhotse.load_manifest")
    return CutSet.from_dicts(each_item(corpus, LhotseView(corpus).cut))
