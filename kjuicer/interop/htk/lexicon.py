"""An HTK dictionary as a lexicon, in which tee models have become options."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from kjuicer.errors import KjuicerError
from kjuicer.graph.dictionary import RESERVED_WORDS, Entry
from kjuicer.interop.htk.contexts import Contexts
from kjuicer.interop.htk.dictionary import Pronunciation
from kjuicer.interop.htk.names import Logical
from kjuicer.io.spelling import spelled_as
from kjuicer.log import logger
from kjuicer.options import Options, option

_MAX_TEES = 8  # In one pronunciation. Each doubles its forms.

Phones = tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class LexiconOptions(Options):
    oov: str = option(
        "<UNK>", "The word for unknown words. If the dictionary lacks it, it sounds as silence."
    )
    sil_prob: float = option(
        0.5,
        "Probability of a pause between words, where neither the dictionary nor a tee model says.",
        minimum=0,
        maximum=1,
    )
    skip_unmodelled: bool = option(False, "Leave out the pronunciations that lack a model.")


class HtkLexicon:
    """The silences and pauses that end a pronunciation are kept apart from the word.

    Attributes:
        entries: the words, in HTK's phones.
        pauses: for each entry, the probability of each sequence of pause phones after it.
        outputs: the output symbol of each word that has its own.
        oov: the word for unknown words, as the dictionary spells it.
        optional: for each word that may take no frames, as in ``sp sp``, the probability of that.
        has_silence: whether silence is optional at a sentence's edges.
    """

    def __init__(
        self, dictionary: Sequence[Pronunciation], contexts: Contexts, options: LexiconOptions
    ) -> None:
        self._contexts, self._quiet, self._forms_of = contexts, contexts.quiet, cache(self._forms)
        self._phones, self._checked = frozenset(contexts.models), set[Phones]()
        self.has_silence = contexts.has_silence
        usable = self._usable(dictionary, options)
        self.outputs = _outputs(usable)
        self.oov = spelled_as(entry.word for entry in usable)(options.oov)
        split = [self._split(entry.phones) for entry in usable]
        usual = None if any(ending for _, ending in split) else self._usual_pauses(options)
        found: dict[tuple[str, Phones], dict[Phones, float]] = {}
        self.optional: dict[str, float] = {}
        for entry, (body, ending) in zip(usable, split, strict=True):
            if skipped := self._forms_of(ending).get((), 0) * self._forms(body).get((), 0):
                earlier = self.optional.get(entry.word, 0)
                self.optional[entry.word] = max(earlier, entry.probability * skipped)
            for phones, chance in self._forms(body).items():
                if phones:
                    own = found.setdefault((entry.word, phones), {})
                    for pause, share in (usual or self._forms_of(ending)).items():
                        own[pause] = max(own.get(pause, 0), entry.probability * chance * share)
        if not any(word == self.oov for word, _ in found):
            whole = contexts.silence + "_S" * (f"{contexts.silence}_S" in contexts.models)
            found[self.oov, (whole,)] = usual or {(): 1.0}
        self.entries, self.pauses = list[Entry](), list[dict[Phones, float]]()
        for (word, phones), own in found.items():
            total = max(min(sum(own.values()), 1.0), 1e-30)
            self.entries.append(Entry(word, phones, total))
            self.pauses.append({p: float(f"{max(x / total, 1e-30):.6g}") for p, x in own.items()})

    def _usable(
        self, dictionary: Sequence[Pronunciation], options: LexiconOptions
    ) -> list[Pronunciation]:
        """With plain phones. Silence at a sentence's edges takes the place of <s> and </s>."""
        usable, faults = [], []
        for entry in dictionary:
            if entry.word in ("<s>", "</s>"):
                continue
            if reserved := RESERVED_WORDS & {entry.word, entry.output}:
                raise entry.line.error(f"'{min(reserved)}' is reserved; rename it")
            if not entry.phones:
                logger.warning(
                    "%s: '%s' has no phones, and is left out", entry.line.place, entry.word
                )
                continue
            try:
                usable.append(entry._replace(phones=self._plain(entry)))
            except KjuicerError as error:
                if not options.skip_unmodelled:
                    raise entry.line.error(
                        f"{error}; correct that, or leave such words out with --skip-unmodelled"
                    ) from None
                faults.append(entry.line.error(str(error)))
        if faults:
            logger.warning("%d pronunciations are left out, such as %s", len(faults), faults[0])
        if not usable:
            raise KjuicerError(f"{dictionary[0].line.file}: no word can be pronounced")
        return usable

    def _plain(self, entry: Pronunciation) -> Phones:
        """The phones, if each has a model. A dictionary may have their contexts written out."""
        contexts, phones = self._contexts, entry.phones
        if not self._phones.issuperset(phones):
            written = [Logical(p) if p in self._phones else contexts.parse(p) for p in phones]
            phones = tuple(name.phone for name in written)
            expansion = contexts.within(phones)
            for name in written:
                if name.phone not in self._phones:
                    raise self._missing(entry, name)
                if (name.left or name.right) and name not in expansion:
                    raise KjuicerError(
                        f"{name} is not the {contexts.kind} context of that phone in "
                        f"'{entry.word}' (if it is one phone, use --context monophone)"
                    )
        body, ending = self._split(phones)
        self._forms_of(ending)  # It may have too many tee models.
        if body not in self._checked:
            for form in self._forms(body):
                for name in contexts.within(form):
                    if contexts.find(name) is None:
                        raise self._missing(entry, name)
            self._checked.add(body)
        return phones

    def _missing(self, entry: Pronunciation, name: Logical) -> KjuicerError:
        return KjuicerError(
            f"'{entry.word}' needs the logical model {name}, "
            f"which is missing from {self._contexts.source}"
        )

    def _split(self, phones: Phones) -> tuple[Phones, Phones]:
        end = len(phones)
        while end > 1 and phones[end - 1] in self._quiet:
            end -= 1
        return phones[:end], phones[end:]

    def _forms(self, phones: Phones) -> dict[Phones, float]:
        """Each way to keep or pass over the tee models, with its probability."""
        tees = self._contexts.tees
        if tees.keys().isdisjoint(phones):
            return {phones: 1.0}
        if sum(phone in tees for phone in phones) > _MAX_TEES:
            raise KjuicerError(f"a pronunciation may have at most {_MAX_TEES} tee models")
        choices = [[(p, 1 - tees[p]), ("", tees[p])] if p in tees else [(p, 1.0)] for p in phones]
        forms: dict[Phones, float] = {}
        for chosen in itertools.product(*choices):
            kept = tuple(phone for phone, _ in chosen if phone)
            forms[kept] = max(forms.get(kept, 0), math.prod(chance for _, chance in chosen))
        return forms

    def _usual_pauses(self, options: LexiconOptions) -> dict[Phones, float]:
        """What follows each word of a dictionary that has no pauses."""
        if not (self._contexts.pause or self.has_silence):
            return {(): 1.0}
        pause = self._contexts.pause or self._contexts.silence
        if pause in self._contexts.tees:
            return self._forms((pause,))
        choices = {(): 1 - options.sil_prob, (pause,): options.sil_prob}
        return {phones: chance for phones, chance in choices.items() if chance > 0}


def _outputs(dictionary: Sequence[Pronunciation]) -> dict[str, str]:
    outputs: dict[str, str] = {}
    differing = [e for e in dictionary if outputs.setdefault(e.word, e.output) != e.output]
    if differing:
        logger.warning(
            "%s: a word has one output symbol here, so the first of '%s' counts (%d such lines)",
            *(differing[0].line.place, differing[0].word, len(differing)),
        )
    return {word: output for word, output in outputs.items() if word != output}
