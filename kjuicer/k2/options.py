"""The choice of engine, and the options of k2's."""

from dataclasses import dataclass

from kjuicer.errors import KjuicerError
from kjuicer.k2.library import import_k2
from kjuicer.options import Options, option

DEFAULT_BATCH_FRAMES = 3000
DEFAULT_PIECE_FRAMES = 4000


@dataclass(frozen=True, kw_only=True)
class EngineOptions(Options):
    engine: str = option(
        "native", "The search: native, or k2, which runs on --device.", choices=("native", "k2")
    )
    batch_frames: int = option(
        DEFAULT_BATCH_FRAMES,
        "Frames that k2 searches at once. More takes more memory, and keeps a GPU busier.",
        minimum=1,
    )
    piece_frames: int = option(
        DEFAULT_PIECE_FRAMES,
        "k2 searches a longer utterance in pieces of this many frames, to bound its memory.",
        minimum=4,
    )

    def check(self) -> None:
        """Fail before any work if the engine cannot run."""
        if self.engine == "k2":
            import_k2()
        elif self.batch_frames != DEFAULT_BATCH_FRAMES:
            raise KjuicerError("--batch-frames needs --engine k2")
        elif self.piece_frames != DEFAULT_PIECE_FRAMES:
            raise KjuicerError("--piece-frames needs --engine k2")
