"""Checking that a graph or a lang directory belongs with a model."""

from pathlib import Path

from kjuicer.errors import KjuicerError
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.spelling import normalized
from kjuicer.io.text import read_int, read_lines


def check_pdfs(graph_dir: Path, transitions: TransitionModel, model_dir: Path) -> None:
    if (graph_dir / "num_pdfs").exists():
        wanted, found = read_int(graph_dir / "num_pdfs"), transitions.num_pdfs
        if wanted != found:
            raise KjuicerError(
                f"{graph_dir} was built for another model: it has {wanted} pdfs, "
                f"and the model in {model_dir} has {found}; build the graph again"
            )


def check_phones(graph_dir: Path, model_dir: Path) -> None:
    tables = [folder / "phones.txt" for folder in (graph_dir, model_dir)]
    if all(table.exists() for table in tables) and not same_phones(*tables):
        raise KjuicerError(
            f"{tables[0]} and {tables[1]} differ: build the graph with the model's phone set"
        )


def same_phones(one: Path, other: Path) -> bool:
    """Whether two phones.txt agree, apart from their disambiguation symbols."""
    return _phones(one) == _phones(other)


def _phones(table: Path) -> set[tuple[str, ...]]:
    return {
        tuple(normalized(line.text).split()) for line in read_lines(table) if line.text[:1] != "#"
    }
