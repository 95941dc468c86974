"""Where the files are in Vosk's two layouts of a model folder."""

from dataclasses import dataclass
from pathlib import Path

from kjuicer.acoustic.kinds import NNET3, model_kind
from kjuicer.errors import KjuicerError

_GRAPHS = ("HCLG.fst", "HCLr.fst", "Gr.fst")


@dataclass(frozen=True)
class Layout:
    """The folders that hold each group of files. In the old layout, all are the model's own."""

    root: Path
    am: Path
    conf: Path
    graph: Path
    phones: Path

    @classmethod
    def find(cls, root: Path) -> "Layout | None":
        """The layout of a folder that looks like Vosk's, even if it lacks a file."""
        if (root / "am" / "final.mdl").exists() or (root / "conf" / "model.conf").exists():
            return cls(root, root / "am", root / "conf", root / "graph", root / "graph" / "phones")
        signs = [(root / name).exists() for name in ("mfcc.conf", "ivector", "word_boundary.int")]
        signs.append(any((root / name).exists() for name in _GRAPHS))
        if sum(signs) < 2 or (root / "cmvn_opts").exists():  # That is in all of Kaldi's folders.
            return None
        if (root / "final.mdl").exists() and model_kind(root / "final.mdl") != NNET3:
            return None
        return cls(root, root, root, root, root)

    @property
    def is_old(self) -> bool:
        return self.am == self.root

    def required(self, *choices: Path) -> Path:
        """The first of these files that exists."""
        for path in choices:
            if path.is_file():
                return path
        others = "".join(f", nor {path.name}" for path in choices[1:])
        raise KjuicerError(
            f"{choices[0]}: no such file{others}; the Vosk model in {self.root} is incomplete, "
            "so unpack it again"
        )
