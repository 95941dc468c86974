"""The transition model: what each transition-id on a graph's or lattice's arcs means."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kjuicer.errors import KjuicerError
from kjuicer.hmm.topology import NO_PDF, Topology
from kjuicer.io.matrix import read_vector, write_array
from kjuicer.io.streams import Source
from kjuicer.io.tokens import Reader, Writer, parse_numbers, reading

MAX_PDFS = 1 << 24
MAX_TRANSITION_IDS = 1 << 24


def _transition_table(
    topology: Topology, tuples: NDArray, log_probs: ArrayLike | None
) -> tuple[NDArray, NDArray, NDArray]:
    """The transitions of each HMM state that the tuples have, once for each state.

    Returns rows of a destination, whether it is the last state and a probability; and for each
    tuple, its first row and its number of rows.
    """
    keys = tuples[:, 0].astype(np.int64) << 32 | tuples[:, 1].view(np.uint32)
    _, examples, kind_of_tuple = np.unique(keys, return_index=True, return_inverse=True)
    kinds = []
    for phone, state in tuples[examples, :2].tolist():
        states = topology.states(phone)
        if not 0 <= state < len(states):
            raise KjuicerError(f"phone {phone} has no state {state} in the topology")
        kinds.append((states[state].transitions, len(states) - 1))
    counts = np.array([len(transitions) for transitions, _ in kinds])
    # They are counted first, since a small corrupt file can stand for millions.
    _check_size(int(counts[kind_of_tuple].sum()), log_probs)
    rows = [(to, to == last, chance) for transitions, last in kinds for to, chance in transitions]
    firsts = np.cumsum(counts) - counts
    return np.array(rows).reshape(-1, 3), firsts[kind_of_tuple], counts[kind_of_tuple]


def _check_size(count: int, log_probs: ArrayLike | None) -> None:
    if count > MAX_TRANSITION_IDS:
        raise KjuicerError(f"the model has over {MAX_TRANSITION_IDS} transitions")
    if log_probs is not None and np.shape(log_probs) != (count + 1,):
        raise KjuicerError(
            f"the transition model has {np.size(log_probs) - 1} probabilities "
            f"for {count} transitions: the file is corrupt"
        )


class TransitionModel:
    """Numbers the transitions of every (phone, HMM state, forward pdf, self-loop pdf) tuple.

    Attributes that are indexed by transition-id, where entry 0 stands for epsilon:
        log_probs: the transition's log-probability.
        tuple_index: its row in `tuples`.
        phone, hmm_state, pdf: where it starts, and the pdf that scores its frame (-1 for epsilon).
        destination: the HMM state that it leads to.
        is_self_loop, is_final: whether it stays in its state, and whether it leaves the phone.
    ``first_id[row]`` is the first transition-id of a tuple; the last entry is one past them all.
    """

    def __init__(
        self, topology: Topology, tuples: ArrayLike, log_probs: ArrayLike | None = None
    ) -> None:
        """`tuples` is [N, 4], sorted. Without `log_probs`, the topology's probabilities apply."""
        self.topology = topology
        self.tuples = np.asarray(tuples, dtype=np.int32).reshape(-1, 4)
        pdfs = self.tuples[:, 2:]
        if not len(pdfs) or pdfs.min() < 0 or pdfs.max() >= MAX_PDFS:
            raise KjuicerError("the transition model has no states, or an invalid pdf-id")
        self.num_pdfs = int(pdfs.max()) + 1

        table, first_rows, counts = _transition_table(topology, self.tuples, log_probs)
        self.first_id = np.concatenate([[1], 1 + np.cumsum(counts)]).astype(np.int32)
        index = np.repeat(np.arange(len(counts)), counts)
        rows = (first_rows - self.first_id[:-1])[index] + np.arange(1, len(index) + 1)
        to, is_final, probabilities = table[rows].T
        phone, state, forward, loop = self.tuples[index].T
        columns = np.empty((6, len(index) + 1), np.int32)
        columns[:, 0] = -1, 0, -1, -1, -1, 0
        columns[:, 1:] = index, phone, state, np.where(to == state, loop, forward), to, is_final
        self.tuple_index, self.phone, self.hmm_state, self.pdf, self.destination = columns[:5]
        self.is_final = columns[5].astype(bool)
        self.is_self_loop = (self.destination == self.hmm_state) & (self.phone > 0)

        if log_probs is None:
            with np.errstate(divide="ignore", invalid="ignore"):
                log_probs = np.log(np.concatenate([[1], probabilities]))
        self.log_probs = np.asarray(log_probs, dtype=np.float32)

    @property
    def num_ids(self) -> int:
        """The highest transition-id."""
        return len(self.pdf) - 1

    @cached_property
    def is_entry(self) -> NDArray[np.bool_]:
        """Whether each transition-id may be a phone's first. A state 0 with no pdf leads on."""
        result = self.hmm_state == 0
        for phone in self.topology.phones:
            first = self.topology.states(phone)[0]
            if first.forward_class == NO_PDF:
                entries = [to for to, _ in first.transitions]
                result |= (self.phone == phone) & np.isin(self.hmm_state, entries)
        return result

    def checked(self, alignment: ArrayLike) -> NDArray[np.int32]:
        """An alignment as an array, after a check that its transition-ids are this model's."""
        ids = np.asarray(alignment, dtype=np.int32)
        foreign = ids[(ids < 1) | (ids > self.num_ids)]
        if len(foreign):
            raise KjuicerError(
                f"transition-id {foreign[0]} is not among the model's {self.num_ids}: "
                "use the model that made the alignment or lattice"
            )
        return ids

    def split_to_phones(self, alignment: ArrayLike) -> list[tuple[int, int, int]]:
        """The (phone, first frame, number of frames) of each phone in an alignment."""
        ids = self.checked(alignment)
        if not len(ids):
            return []
        # In Kaldi's usual graphs a state's self-loops follow the transition out of it, so the
        # loops after a phone's last transition still belong to that phone.
        trails = self.is_self_loop[ids]
        trails[1:] &= self.tuple_index[ids[1:]] == self.tuple_index[ids[:-1]]
        trails[0] = False
        if np.any(self.is_self_loop[ids] & ~trails):  # The loops come first.
            trails[:] = False
        leaders = np.flatnonzero(~trails)
        before, after = ids[leaders[:-1]], ids[leaders[1:]]
        opens = self.is_final[before] | (self.phone[before] != self.phone[after])
        starts = np.concatenate([[0], leaders[1:][opens]])
        lengths = np.diff(starts, append=len(ids))
        phones = self.phone[ids[starts]]
        return list(zip(phones.tolist(), starts.tolist(), lengths.tolist(), strict=True))

    @classmethod
    def load(cls, name: Source) -> "TransitionModel":
        """Read the transition model at the head of any final.mdl."""
        with reading(name) as reader:
            return cls.read(reader)

    @classmethod
    def read(cls, reader: Reader) -> "TransitionModel":
        reader.expect("<TransitionModel>")
        topology = Topology.read(reader)
        width = 3 if reader.expect("<Triples>", "<Tuples>") == "<Triples>" else 4
        count = reader.count() * width
        if reader.binary:
            values = reader.array(np.dtype("i1,<i4"), count)["f1"]
        else:
            values = parse_numbers([reader.token().encode() for _ in range(count)], np.int32)
        reader.expect("</Triples>", "</Tuples>")
        reader.expect("<LogProbs>")
        log_probs = read_vector(reader)
        reader.expect("</LogProbs>")
        reader.expect("</TransitionModel>")
        return cls(topology, values.reshape(-1, width)[:, [0, 1, 2, width - 1]], log_probs)

    def write(self, writer: Writer) -> None:
        name, width = ("Triples", 3) if self.topology.is_hmm else ("Tuples", 4)
        writer.line("<TransitionModel>")
        self.topology.write(writer)
        writer.token(f"<{name}>")
        writer.integer(len(self.tuples))
        writer.newline()
        for row in self.tuples[:, :width].tolist():
            writer.integer(*row)
            writer.newline()
        writer.line(f"</{name}>")
        writer.line("<LogProbs>")
        write_array(writer, self.log_probs)
        writer.line("</LogProbs>")
        writer.line("</TransitionModel>")
