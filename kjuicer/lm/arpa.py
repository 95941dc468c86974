"""ARPA files of any order."""

import io
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from kjuicer import _core
from kjuicer.errors import KjuicerError
from kjuicer.io.encodings import decoded_text, undecodable
from kjuicer.io.spelling import EitherForm, normalized
from kjuicer.io.streams import Source, Stream, describe, open_input, open_output
from kjuicer.io.text import MAX_LINE_LENGTH, TOO_LONG
from kjuicer.lazy import resolve
from kjuicer.lm.ngrams import EOS, MAX_ORDER, NgramModel
from kjuicer.log import logger

_WITH_USUAL_MARKS = "interop.htk.bigrams:with_usual_marks"  # For !ENTER and !EXIT.
_BLOCK_SIZE = 1 << 20
_NOT_TEXT = re.compile("[\0\udc80-\udcff]")
_DIRECTIVE = re.compile(r"^[ \t]*(\\.*)\n?", re.MULTILINE)
_COUNT = re.compile(r"^[ \t]*ngram[ \t]+([0-9]{1,9})[ \t]*=[ \t]*([0-9]{1,18})", re.MULTILINE)
_FIELD = re.compile(r"[^ \t\n]+")
_SECTION = re.compile(r"\\([0-9]{1,9})-grams:?")


def read_arpa(name: Source) -> NgramModel:
    """Read an ARPA file, plain or gzipped. Faults with one clear meaning only get a warning."""
    with open_input(name) as stream:
        return parse_arpa(stream, describe(name))


def parse_arpa(stream: Stream, file: str) -> NgramModel:
    """`read_arpa` for a stream that is already open."""
    reader = _Reader(file)
    with decoded_text(stream) as decoded:
        try:
            for block in _blocks(decoded):
                reader.take(block)
        except UnicodeError:
            raise KjuicerError(
                f"{file}: the text is not valid {decoded.encoding}; save it as UTF-8"
            ) from None
        except KjuicerError as error:
            raise KjuicerError(f"{file}:{reader.parser.line}: {error}") from None
    return reader.finish()


def _blocks(decoded: io.TextIOWrapper) -> Iterator[str]:
    """Many whole lines at a time: one by one, Python would take most of the time."""
    while block := decoded.read(_BLOCK_SIZE):
        rest = decoded.readline(MAX_LINE_LENGTH)
        if len(rest) == MAX_LINE_LENGTH and "\0" not in block:
            yield block[: block.rfind("\n") + 1]
            raise KjuicerError(TOO_LONG)
        block += rest
        if "\0" not in block and block.isascii():
            yield block
        elif fault := _NOT_TEXT.search(block):
            yield block[: block.rfind("\n", 0, fault.start()) + 1]
            raise KjuicerError(
                "expected the text of an ARPA file, found binary data"
                if "\0" in block
                else f"the text {undecodable()}"
            )
        else:
            yield block.replace("\ufeff", "")


class _Reader:
    """Follows the sections of a file, and hands the lines of n-grams to the core."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.parser = _core.ArpaParser()
        self.parser.line = 1
        self.order: int | None = None  # 0 in the header, None before it.
        self.has_ended = False
        self.declared: Counter[int] = Counter()
        self.found: Counter[int] = Counter()
        self._unigrams: EitherForm[None] | None = None
        self._is_normal = True  # Whether all the unigrams are in normal form C.

    def take(self, block: str) -> None:
        for index, part in enumerate(_DIRECTIVE.split(block) if "\\" in block else [block]):
            if index % 2:
                self._take_directive(part.rstrip(" \t\x1a"))
                self.parser.line += 1
            elif self.order and not self.has_ended:
                before = self.parser.listed
                self.parser.parse(part if self.order == 1 else self._respelled(part), self.order)
                self.found[self.order] += self.parser.listed - before
            else:
                if self.order == 0:
                    for order, count in _COUNT.findall(part):
                        self.declared[int(order)] = int(count)
                self.parser.line += part.count("\n")

    def _respelled(self, part: str) -> str:
        """Longer n-grams, with their words in the normal form that the unigrams have them in."""
        if self._unigrams is None:
            self._unigrams = EitherForm(dict.fromkeys(self.parser.spellings()))
            self._is_normal = all(word == normalized(word) for word in self._unigrams)
        if self._is_normal:
            return normalized(part)
        spelling = self._unigrams.spelling
        if all(word == spelling(word) for word in set(_FIELD.findall(part))):
            return part
        return _FIELD.sub(lambda field: spelling(field[0]), part)

    def _take_directive(self, text: str) -> None:
        if text == "\\data\\":
            if self.found.total():
                raise KjuicerError("a second model begins here; keep one in a file")
            self.order, self.has_ended = 0, False
        elif self.order is None or self.has_ended:
            pass
        elif text == "\\end\\":
            self.has_ended = True
        elif (match := _SECTION.fullmatch(text)) and int(match[1]) >= 1:
            if int(match[1]) > MAX_ORDER:
                raise KjuicerError(f"the model's order is over {MAX_ORDER}")
            self.order = int(match[1])
        else:
            raise KjuicerError(f"expected \\{self.order + 1}-grams: or \\end\\, found {text[:40]}")

    def finish(self) -> NgramModel:
        self._check_counts()
        highest = max(self.declared, default=0)
        parents, words, costs, backoffs, duplicates = self.parser.finish(highest)
        model = NgramModel(self.parser.spellings(), parents, words, costs, backoffs, self.file)
        filled = model.fill_in_parents()
        if not np.any(model.words == EOS):
            model = resolve(_WITH_USUAL_MARKS)(model)
        if not np.any(model.words == EOS):
            raise KjuicerError(
                f"{self.file}: no sentence can end, as </s> is missing; add it, or if other words "
                "mark a sentence's start and end, rename them to <s> and </s>"
            )
        for count, fault in (
            (self.parser.misplaced, "have a word before <s> or after </s>, and are left out"),
            (duplicates, "are listed again; the likeliest entry counts"),
            (filled, "are missing as parents, and get their backed-off cost"),
        ):
            if count:
                logger.warning("%s: %d n-gram(s) %s", self.file, count, fault)
        if not model.start:
            logger.warning("%s: there is no <s>, so sentences start with no history", self.file)
        return model

    def _check_counts(self) -> None:
        if self.order is None:
            raise KjuicerError(f"{self.file}: expected an ARPA model, but no line is \\data\\")
        if not self.has_ended and (not self.declared or self.declared - self.found):
            raise KjuicerError(
                f"{self.file}:{self.parser.line - 1}: the file ends before \\end\\; it is truncated"
            )
        for order in sorted(self.declared | self.found):
            if (declared := self.declared[order]) != (found := self.found[order]):
                logger.warning(
                    "%s: the header promises %d %d-grams, but there are %d",
                    *(self.file, declared, order, found),
                )


def write_arpa(name: Source, model: NgramModel) -> None:
    """Write an ARPA file, gzipped if its name ends in .gz."""
    counts = [*model.counts, 0][: model.declared_order]
    header = "".join(f"ngram {order}={count}\n" for order, count in enumerate(counts, 1))
    with open_output(name) as stream:
        stream.write(f"\\data\\\n{header}".encode())
        for order, count in enumerate(counts, 1):
            stream.write(f"\n\\{order}-grams:\n".encode())
            for nodes in model.blocks(order) if count else ():
                columns = model.rows(nodes, order), model.costs[nodes], model.backoffs[nodes]
                stream.write(_core.arpa_lines(*columns, model.spellings))
        stream.write(b"\n\\end\\\n")
