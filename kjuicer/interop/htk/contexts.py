"""Context expansion by model name, as HTK and Juicer do it."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

from kjuicer.errors import KjuicerError
from kjuicer.graph.phones import POSITIONS
from kjuicer.hmm.tree import MAX_CONTEXT_WIDTH
from kjuicer.interop.htk.mmf import Hmm, any_sound
from kjuicer.interop.htk.names import Logical
from kjuicer.io.spelling import normalized
from kjuicer.options import Options, option

MAX_PHONES = 2000


@dataclass(frozen=True, kw_only=True)
class ContextOptions(Options):
    context: str | None = option(
        None,
        "How far contexts reach. By default: monophone if no model's name has a context, "
        "cross-word if silence is a context, and else word-internal.",
        choices=("monophone", "word-internal", "cross-word"),
    )
    silence: str | None = option(None, "The model of silence. By default sil or SIL.")
    pause: str | None = option(None, "The model of a short pause. By default sp or SP, if any.")
    monophone_fallback: bool = option(
        False, "Where the tied list lacks a logical model, use the phone's monophone."
    )


def _look_plain(names: Collection[str]) -> bool:
    """Whether the few names with a - or + are just phones that are spelled so, as TIMIT's ax-h is.

    Read as contexts, each would be one-sided, and the only model of its phone.
    """
    parsed = list(map(Logical.parse, names))
    counts = Counter(name.phone for name in parsed)
    marked = [name for name in parsed if name.left or name.right]
    return 2 * len(marked) < len(parsed) and all(
        counts[name.phone] == 1 and not (name.left and name.right) for name in marked
    )


class Contexts:
    """The logical models of a system, and what their names say about its phones.

    Attributes:
        models: the HMM of each logical model, by its phone.
        independent: the phones that have just one model, with no context.
        free: those of them that are no context either. Cross-word contexts pass over them, and
            word-internal ones stop at them.
        left, right: the most phones of context on each side.
        has_silence: if not, `silence` names a model of any sound, which only unknown words use.
    """

    def __init__(self, logical: dict[str, Hmm], source: str, options: ContextOptions) -> None:
        """`source` names the list of `logical`, for messages."""
        self.source, self.fallback = source, options.monophone_fallback
        is_plain = options.context == "monophone" or (not options.context and _look_plain(logical))
        self._parse = Logical if is_plain else Logical.parse
        self._spellings: dict[str, str] = {}
        self.has_silence = bool(options.silence) or any(
            self.parse(text).phone in ("sil", "SIL") for text in logical
        )
        if not self.has_silence:
            logical = logical | {"sil": any_sound(logical.values())}
        self.models: dict[str, dict[Logical, Hmm]] = {}
        neighbours: set[str] = set()
        self.left = self.right = 0
        for text, hmm in logical.items():
            name = self.parse(text)
            self.models.setdefault(name.phone, {})[name] = hmm
            neighbours.update(name.left, name.right)
            self.left, self.right = max(self.left, len(name.left)), max(self.right, len(name.right))
        self.independent = {p for p, own in self.models.items() if own.keys() == {Logical(p)}}
        self.free = self.independent - neighbours
        self._check_phones()
        self.silence = self._special("silence", options.silence, "sil") or "sil"
        self.pause = self._special("pause", options.pause, "sp")
        guess = "cross-word" if self.silence in neighbours else "word-internal"
        self.kind = (options.context or guess) if neighbours else "monophone"
        self.is_cross_word = self.kind == "cross-word"
        if self.left + self.right >= MAX_CONTEXT_WIDTH:
            raise KjuicerError(f"{source}: a name has over {MAX_CONTEXT_WIDTH} phones")
        if self.is_cross_word and max(self.left, self.right) > 1:
            raise KjuicerError(
                f"{source}: cross-word contexts reach one phone each way, and these are wider; "
                "use --context word-internal"
            )

    def spelled(self, phone: str) -> str:
        """Of a phone's forms in Unicode, the one that was seen first."""
        return self._spellings.setdefault(normalized(phone), phone)

    def parse(self, text: str) -> Logical:
        name = self._parse(text)
        if text.isascii():
            return name
        left, right = (tuple(map(self.spelled, side)) for side in (name.left, name.right))
        return Logical(self.spelled(name.phone), left, right)

    def _check_phones(self) -> None:
        if len(self.models) > MAX_PHONES:
            raise KjuicerError(
                f"{self.source}: {len(self.models)} phones are more than the limit of "
                f"{MAX_PHONES}; contexts must be written as in a-b+c"
            )
        for phone, own in self.models.items():
            if phone == "<eps>" or phone.startswith("#") or phone.split() != [phone]:
                place = next(iter(own.values())).place
                raise KjuicerError(f"{place}: {phone!r} cannot be a phone's name; rename it")

    def _special(self, role: str, given: str | None, usual: str) -> str | None:
        given = given and self.spelled(given)
        if given is not None and given not in self.models:
            raise KjuicerError(f"{self.source}: there is no model '{given}' for --{role}")
        return given or next((p for p in (usual, usual.upper()) if p in self.models), None)

    @property
    def quiet(self) -> list[str]:
        """Silence, and the short pause if there is one."""
        return list(dict.fromkeys(filter(None, (self.silence, self.pause))))

    @cached_property
    def has_marks(self) -> bool:
        """Whether the names already say where in a word each phone is, as Kaldi's do."""
        speech = [phone for phone in self.models if phone not in self.quiet]
        marked = [phone for phone in speech if phone[-2:] in POSITIONS]
        return bool(marked) and {phone[:-2] for phone in marked} >= set(speech) - set(marked)

    @cached_property
    def tees(self) -> dict[str, float]:
        """For each phone that may be passed over, the probability of that."""
        means = {
            p: sum(h.tee for h in set(own.values())) / len(set(own.values()))
            for p, own in self.models.items()
        }
        return {phone: mean for phone, mean in means.items() if mean > 0}

    def find(self, name: Logical) -> Hmm | None:
        """Across words, an utterance's edge counts as silence if there is no model for it."""
        phone, left, right = name
        own = self.models.get(phone, {})
        if phone in self.independent:
            return own[Logical(phone)]
        if name not in own and self.is_cross_word:
            silence = (self.silence,)
            name = Logical(phone, (left or silence)[: self.left], (right or silence)[: self.right])
        return own.get(name) or (own.get(Logical(phone)) if self.fallback else None)

    def within(self, phones: Sequence[str]) -> list[Logical]:
        """The logical models that a word needs, whatever words are around it."""
        if self.is_cross_word:
            phones = [phone for phone in phones if phone not in self.free]
            places = range(self.left, len(phones) - self.right)
        else:
            places = range(len(phones))
        return [
            Logical(
                phones[place],
                self._side(phones[:place][::-1], self.left),
                self._side(phones[place + 1 :], self.right),
            )
            for place in places
            if phones[place] not in self.independent
        ]

    def _side(self, phones: Sequence[str], width: int) -> tuple[str, ...]:
        side = tuple(phones[:width])
        while not self.free.isdisjoint(side):
            side = side[:-1]
        return side
