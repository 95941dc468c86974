"""Phonetic decision trees: Kaldi's ``tree`` file.

A node asks about a key: a position in the window of phones, or `PDF_CLASS`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from kjuicer.errors import KjuicerError
from kjuicer.hmm.topology import MAX_PHONE
from kjuicer.io.streams import Source
from kjuicer.io.tokens import Reader, Writer, reading, writing

PDF_CLASS = -1
MAX_CONTEXT_WIDTH = 32
MAX_DEPTH = 10_000
_CONTEXT_FREE_VERSION = 1


@dataclass(frozen=True, eq=False)
class Leaf:
    pdf: int


@dataclass(frozen=True, eq=False)
class Split:
    """Goes to `yes` if the key's value is in `values`."""

    key: int
    values: frozenset[int]
    yes: "Node"
    no: "Node"


@dataclass(frozen=True, eq=False)
class Table:
    """Goes to the child at the key's value."""

    key: int
    children: tuple["Node", ...]


Node = Leaf | Split | Table | None


@dataclass(frozen=True, eq=False)
class Tree:
    """Maps a window of `context_width` phones and a pdf class to a pdf.

    The windows of other phones pass over the `context_free` ones, as HTK's do over its short pause.
    Kaldi has no such phones, and a file lists them after the part that Kaldi reads.
    """

    context_width: int
    central_position: int
    root: Node
    context_free: tuple[int, ...] = ()

    def pdf(self, window: Sequence[int], pdf_class: int) -> int | None:
        """None if the tree has no answer. Phone 0 stands for the edge of the utterance."""
        event = (*window, pdf_class)
        node = self.root
        while node is not None and not isinstance(node, Leaf):
            value = event[node.key]
            if isinstance(node, Split):
                node = node.yes if value in node.values else node.no
            else:
                node = node.children[value] if 0 <= value < len(node.children) else None
        return None if node is None else node.pdf

    def nodes(self) -> Iterator[Node]:
        stack = [self.root]
        while stack:
            yield (node := stack.pop())
            if isinstance(node, Split):
                stack += [node.no, node.yes]
            elif isinstance(node, Table):
                stack += reversed(node.children)

    @property
    def num_pdfs(self) -> int:
        return 1 + max((node.pdf for node in self.nodes() if isinstance(node, Leaf)), default=-1)

    @classmethod
    def load(cls, name: Source) -> "Tree":
        with reading(name) as reader:
            reader.expect("ContextDependency")
            width, central = reader.integer(), reader.integer()
            if not 0 <= central < width <= MAX_CONTEXT_WIDTH:
                raise KjuicerError(f"a context of {width} phones around {central} is not valid")
            reader.expect("ToPdf")
            root = _read_nodes(reader, width)
            reader.expect("EndContextDependency")
            free = _read_context_free(reader, width - 1 - central)
        return cls(width, central, root, free)

    def save(self, name: Source, binary: bool = True) -> None:
        with writing(name, binary) as writer:
            writer.token("ContextDependency")
            writer.integer(self.context_width, self.central_position)
            writer.token("ToPdf")
            _write_nodes(writer, self.root)
            writer.token("EndContextDependency")
            if self.context_free:
                writer.token("<ContextFree>")
                writer.integer(_CONTEXT_FREE_VERSION)
                writer.integers(self.context_free)


def _read_context_free(reader: Reader, right_width: int) -> tuple[int, ...]:
    if reader.peek() != b"<":
        return ()
    reader.expect("<ContextFree>")
    if (version := reader.integer()) != _CONTEXT_FREE_VERSION:
        raise KjuicerError(f"version {version} is from a newer kjuicer; upgrade")
    phones = tuple(reader.integers().tolist())
    if right_width > 1 or not all(0 < phone < MAX_PHONE for phone in phones):
        raise KjuicerError("the context-free phones are not valid: the file is corrupt")
    return phones


def _read_nodes(reader: Reader, width: int) -> Node:
    # Each open node: its key, its question (None for a table), its size and the children so far.
    stack: list[tuple[int, frozenset[int] | None, int, list[Node]]] = [(0, None, 1, [])]
    while True:
        key, values, size, children = stack[-1]
        if len(children) == size:
            if len(stack) == 1:
                return children[0]
            reader.expect(")" if values is None else "}")
            stack.pop()
            node = Table(key, tuple(children)) if values is None else Split(key, values, *children)
            stack[-1][3].append(node)
        elif (kind := reader.expect("CE", "SE", "TE", "NULL")) in ("CE", "NULL"):
            children.append(Leaf(reader.integer()) if kind == "CE" else None)
        else:
            if not PDF_CLASS <= (key := reader.integer()) < width:
                raise KjuicerError(f"the tree asks about position {key} of {width} phones")
            if len(stack) > MAX_DEPTH:
                raise KjuicerError(f"the tree is over {MAX_DEPTH} levels deep: the file is corrupt")
            values = frozenset(reader.integers().tolist()) if kind == "SE" else None
            stack.append((key, values, 2 if kind == "SE" else reader.count(), []))
            reader.expect("{" if kind == "SE" else "(")


def _write_nodes(writer: Writer, root: Node) -> None:
    stack: list[Node | str] = [root]
    while stack:
        node = stack.pop()
        if isinstance(node, str):
            writer.line(node)
        elif node is None:
            writer.token("NULL")
        elif isinstance(node, Leaf):
            writer.token("CE")
            writer.integer(node.pdf)
        elif isinstance(node, Split):
            writer.token("SE")
            writer.integer(node.key)
            writer.integers(sorted(node.values))
            writer.token("{")
            stack += ["}", node.no, node.yes]
        else:
            writer.token("TE")
            writer.integer(node.key)
            writer.integer(len(node.children), signed=False)
            writer.token("(")
            stack += [")", *reversed(node.children)]
