"""HMM topologies: Kaldi's ``topo`` file, and the same object inside a model."""

from dataclasses import dataclass

from kjuicer.errors import KjuicerError
from kjuicer.io.streams import Source
from kjuicer.io.tokens import Reader, Writer, reading, unexpected, writing

NO_PDF = -1
MAX_PHONE = 1 << 20


@dataclass(frozen=True)
class HmmState:
    """A state's pdf classes, and its transitions as (destination, probability)."""

    forward_class: int = NO_PDF
    self_loop_class: int = NO_PDF
    transitions: tuple[tuple[int, float], ...] = ()


@dataclass(frozen=True)
class Topology:
    """The HMM of each phone. State 0 is the start, and the last state is final."""

    entries: tuple[tuple[HmmState, ...], ...]
    entry_of_phone: dict[int, int]

    def __post_init__(self) -> None:
        for phone, entry in self.entry_of_phone.items():
            if not (0 < phone < MAX_PHONE and 0 <= entry < len(self.entries)):
                raise KjuicerError(f"the topology has an invalid entry for phone {phone}")
        for states in self.entries:
            if len(states) < 2 or states[-1].transitions:
                raise KjuicerError("each HMM in a topology must end in a state with no transitions")
            for state in states:
                if any(not 0 <= to < len(states) for to, _ in state.transitions):
                    raise KjuicerError("a transition in the topology leads to a missing state")

    @property
    def phones(self) -> list[int]:
        return sorted(self.entry_of_phone)

    @property
    def is_hmm(self) -> bool:
        """False if a self-loop has a pdf of its own, as in chain models."""
        return all(s.forward_class == s.self_loop_class for e in self.entries for s in e)

    def states(self, phone: int) -> tuple[HmmState, ...]:
        if phone not in self.entry_of_phone:
            raise KjuicerError(f"phone {phone} is not in the topology; is it from another lang?")
        return self.entries[self.entry_of_phone[phone]]

    def num_pdf_classes(self, phone: int) -> int:
        return 1 + max(max(s.forward_class, s.self_loop_class) for s in self.states(phone))

    @classmethod
    def load(cls, name: Source) -> "Topology":
        with reading(name) as reader:
            return cls.read(reader)

    def save(self, name: Source, binary: bool = False) -> None:
        with writing(name, binary) as writer:
            self.write(writer)

    @classmethod
    def read(cls, reader: Reader) -> "Topology":
        reader.expect("<Topology>")
        return _read_binary(reader) if reader.binary else _read_text(reader)

    def write(self, writer: Writer) -> None:
        writer.line("<Topology>")
        (_write_binary if writer.binary else _write_text)(self, writer)
        writer.line("</Topology>")


def _read_binary(reader: Reader) -> Topology:
    reader.integers()  # The phones, which the next list repeats.
    entry_of_phone = {p: e for p, e in enumerate(reader.integers().tolist()) if e != -1}
    count = reader.integer()
    has_loop_classes = count == -1
    entries = []
    for _ in range(reader.count() if has_loop_classes else count):
        states = []
        for _ in range(reader.count()):
            forward = reader.integer()
            loop = reader.integer() if has_loop_classes else forward
            arcs = tuple((reader.integer(), reader.real()) for _ in range(reader.count()))
            states.append(HmmState(forward, loop, arcs))
        entries.append(tuple(states))
    reader.expect("</Topology>")
    return Topology(tuple(entries), entry_of_phone)


def _read_text(reader: Reader) -> Topology:
    entries: list[tuple[HmmState, ...]] = []
    entry_of_phone: dict[int, int] = {}
    while reader.expect("<TopologyEntry>", "</Topology>") == "<TopologyEntry>":
        reader.expect("<ForPhones>")
        while reader.peek() != b"<":
            if (phone := reader.integer()) in entry_of_phone:
                raise KjuicerError(f"phone {phone} is in the topology twice")
            entry_of_phone[phone] = len(entries)
        reader.expect("</ForPhones>")
        states: list[HmmState] = []
        while reader.expect("<State>", "</TopologyEntry>") == "<State>":
            if (number := reader.integer()) != len(states):
                raise unexpected(f"state {len(states)}", str(number))
            states.append(_read_text_state(reader))
        entries.append(tuple(states))
    return Topology(tuple(entries), entry_of_phone)


def _read_text_state(reader: Reader) -> HmmState:
    forward = loop = NO_PDF
    transitions = []
    fields = ("<PdfClass>", "<ForwardPdfClass>", "<Transition>", "</State>")
    while (token := reader.expect(*fields)) != "</State>":
        if token == "<Transition>":
            transitions.append((reader.integer(), reader.real()))
        else:
            forward = loop = reader.integer()
        if token == "<ForwardPdfClass>":
            reader.expect("<SelfLoopPdfClass>")
            loop = reader.integer()
    return HmmState(forward, loop, tuple(transitions))


def _write_binary(topology: Topology, writer: Writer) -> None:
    phones, is_hmm = topology.phones, topology.is_hmm
    writer.integers(phones)
    writer.integers(topology.entry_of_phone.get(p, -1) for p in range(max(phones, default=-1) + 1))
    if not is_hmm:
        writer.integer(-1)
    writer.integer(len(topology.entries))
    for states in topology.entries:
        writer.integer(len(states))
        for state in states:
            writer.integer(state.forward_class)
            if not is_hmm:
                writer.integer(state.self_loop_class)
            writer.integer(len(state.transitions))
            for destination, probability in state.transitions:
                writer.integer(destination)
                writer.real(probability)


def _write_text(topology: Topology, writer: Writer) -> None:
    is_hmm = topology.is_hmm
    for index, states in enumerate(topology.entries):
        writer.line("<TopologyEntry>")
        writer.line("<ForPhones>")
        writer.integer(*(p for p in topology.phones if topology.entry_of_phone[p] == index))
        writer.newline()
        writer.line("</ForPhones>")
        for number, state in enumerate(states):
            writer.token("<State>", str(number))
            if state.forward_class != NO_PDF:
                writer.token("<PdfClass>" if is_hmm else "<ForwardPdfClass>")
                writer.integer(state.forward_class)
                if not is_hmm:
                    writer.token("<SelfLoopPdfClass>", str(state.self_loop_class))
            for destination, probability in state.transitions:
                writer.token("<Transition>", str(destination))
                writer.real(probability)
            writer.line("</State>")
        writer.line("</TopologyEntry>")
