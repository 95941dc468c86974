"""The HMMs of a hybrid system that has one class of posteriors for each phone."""

from pathlib import Path

from kjuicer.errors import KjuicerError
from kjuicer.graph.hmm import make_transition_model
from kjuicer.graph.lang import Lang
from kjuicer.graph.phones import unmarked
from kjuicer.hmm.topology import HmmState, Topology
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Leaf, Table, Tree
from kjuicer.io.spelling import EitherForm
from kjuicer.io.text import read_lines


def read_phone_list(path: Path) -> dict[str, int]:
    """The class of each phone, from a file with one phone a line."""
    classes: dict[str, int] = {}
    for line in read_lines(path):
        if len(line.text.split()) > 1:
            raise line.error(f"expected one phone, found {line.text[:40]!r}")
        if line.text in classes:
            raise line.error(f"phone '{line.text}' is listed twice; remove one")
        if line.text == "<eps>" or line.text.startswith("#"):
            raise line.error(f"'{line.text}' is reserved, and cannot be a phone; rename it")
        classes[line.text] = len(classes)
    if not classes:
        raise KjuicerError(f"{path}: expected at least one phone")
    return EitherForm(classes)


def phone_hmms(lang: Lang, phone_list: Path, num_states: int) -> tuple[Tree, TransitionModel]:
    """Left-to-right HMMs. Each state has its phone's class, and stays or goes equally often."""
    classes, class_of = read_phone_list(phone_list), {}
    for phone in lang.silence + lang.nonsilence:
        name = lang.phones.symbol(phone)
        name = name if name in classes else unmarked(name)
        if name not in classes:
            raise KjuicerError(f"{phone_list}: it lacks the phone '{name}' of {lang.directory}")
        class_of[phone] = classes[name]
    if unused := [name for name, number in classes.items() if number not in class_of.values()]:
        raise KjuicerError(
            f"{phone_list}: '{unused[0]}' is no phone of {lang.directory}; "
            "give lexgen the same --phone-list"
        )
    states = [HmmState(0, 0, ((n, 0.5), (n + 1, 0.5))) for n in range(num_states)]
    topology = Topology(((*states, HmmState()),), dict.fromkeys(class_of, 0))
    leaves = (Leaf(class_of[p]) if p in class_of else None for p in range(max(class_of) + 1))
    tree = Tree(1, 0, Table(0, tuple(leaves)))
    return tree, make_transition_model(tree, topology)
