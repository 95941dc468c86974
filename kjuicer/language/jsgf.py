"""Reading the JSpeech Grammar Format, version 1.0.

A rule's full name is that of its grammar, a dot, and its own. A reference to a rule that no file
defines keeps its bare name, so that a slot or a built-in rule can fill it.
"""

import codecs
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from kjuicer.errors import KjuicerError
from kjuicer.io.streams import open_input
from kjuicer.language.expansions import (
    NOTHING,
    Choice,
    Expansion,
    Place,
    Reference,
    Repeat,
    RuleSet,
    Series,
    Tagged,
    Text,
    optional,
    parts_of,
    with_parts,
)

HEADER = "#JSGF"
_DEEPEST = 60  # Brackets and operators inside each other.
_LARGEST_FILE = 1 << 25
_SUFFIXES = (".jsgf", ".gram", ".jsg")
_LEXEME = re.compile(
    r"""(?P<skipped>\s+|//[^\n]*|/\*.*?\*/)
    |(?P<rule><[^<>\s]+>)
    |(?P<tag>\{(?:[^\\}]|\\.)*\})
    |(?P<quoted>"(?:[^\\"]|\\.)*")
    |(?P<weight>/(?!\*)[^/\n]*/)
    |(?P<mark>[;=|*+()\[\]])
    |(?P<word>[^\s;=|*+<>()\[\]{}/"\0]+)""",
    re.VERBOSE | re.DOTALL,
)
_UNFINISHED = {
    "<": "a rule's name needs its >, and has no spaces",
    "{": "the tag has no }",
    '"': "the quotation has no end",
    "/": 'the comment or weight has no end; write a word with a / in "quotes"',
}
_ENCODING = re.compile(rb"#JSGF[ \t]+\S+[ \t]+([\w.-]+)")
_CLOSERS = {"(": ")", "[": "]"}


class _Lexeme(NamedTuple):
    kind: str  # The name of a group of `_LEXEME`, but for a mark, which is its own kind; or "end".
    text: str
    place: Place


@dataclass
class _File:
    name: str = ""
    rules: dict[str, Expansion] = field(default_factory=dict)  # By their own names.
    public: list[str] = field(default_factory=list)
    imports: list[Reference] = field(default_factory=list)


def is_jsgf(path: Path) -> bool:
    with open_input(path) as stream:
        head = stream.read(64)
    return path.suffix in _SUFFIXES or HEADER.encode() in head.replace(b"\0", b"")


def _lexemes(text: str, file: str) -> Iterator[_Lexeme]:
    position, line, line_start = 0, 1, 0
    while position < len(text):
        place = Place(file, line, position - line_start + 1)
        match = _LEXEME.match(text, position)
        if match is None:
            raise place.error(_UNFINISHED.get(text[position], f"unexpected {text[position]!r}"))
        if match.lastgroup != "skipped":
            kind = match[0] if match.lastgroup == "mark" else str(match.lastgroup)
            yield _Lexeme(kind, match[0], place)
        if "\n" in match[0]:
            line += match[0].count("\n")
            line_start = position + match[0].rindex("\n") + 1
        position = match.end()
    yield _Lexeme("end", "the end of the file", Place(file, line, position - line_start + 1))


def _unescaped(lexeme: _Lexeme) -> str:
    return re.sub(r"\\(.)", r"\1", lexeme.text[1:-1], flags=re.DOTALL)


class _Parser:
    """By recursive descent. References keep the names that the file gives them."""

    def __init__(self, text: str, file: str) -> None:
        self._rest = _lexemes(text, file)
        self._next = next(self._rest)

    def _take(self, kind: str, what: str | None = None) -> _Lexeme:
        taken = self._next
        if taken.kind != kind:
            found = taken.text if taken.kind == "end" else repr(taken.text[:40])
            raise taken.place.error(f"expected {what or repr(kind)}, found {found}")
        self._next = next(self._rest)
        return taken

    def _skips(self, text: str) -> bool:
        if self._next.text != text or self._next.kind == "end":
            return False
        self._take(self._next.kind)
        return True

    def file(self) -> _File:
        parsed = _File()
        if self._skips(HEADER):
            while self._next.kind == "word":
                self._take("word")
            self._take(";")
        if self._skips("grammar"):
            parsed.name = self._take("word", "the grammar's name").text
            self._take(";")
        while self._skips("import"):
            name = self._take("rule", "<grammar.rule> or <grammar.*>")
            parsed.imports.append(Reference(name.text[1:-1], name.place))
            self._take(";")
        while self._next.kind != "end":
            self._add_rule(parsed)
        return parsed

    def _add_rule(self, parsed: _File) -> None:
        is_public = self._skips("public")
        head = self._take("rule", "a rule, such as <name> = words;")
        name = head.text[1:-1]
        if name in parsed.rules:
            raise head.place.error(f"{head.text} is defined twice; join the two with |")
        if name in ("NULL", "VOID") or "." in name:
            raise head.place.error(f"{head.text} cannot be a rule's name; choose another")
        self._take("=")
        parsed.rules[name] = self._choice(0)
        self._take(";", "';' at the end of the rule")
        if is_public:
            parsed.public.append(name)

    def _choice(self, depth: int) -> Expansion:
        place = self._next.place
        options: list[Expansion] = []
        weights = []
        while not options or self._skips("|"):
            if self._next.kind == "weight":
                weights.append(self._weight())
            options.append(self._series(depth))
        if not weights:
            return options[0] if len(options) == 1 else Choice(tuple(options))
        if len(weights) != len(options) or not any(weights):
            raise place.error("give every alternative a weight, and at least one a weight above 0")
        top = max(weights)
        shares = [weight / top for weight in weights]
        costs = (math.log(sum(shares) / share) if share else math.inf for share in shares)
        return Choice(tuple(options), tuple(costs))

    def _weight(self) -> float:
        lexeme = self._take("weight")
        try:
            weight = float(lexeme.text[1:-1].strip().rstrip("fF"))
        except ValueError:
            weight = math.nan
        if not 0 <= weight < math.inf:
            raise lexeme.place.error(f"a weight is a number of 0 or more, not {lexeme.text[:40]}")
        return weight

    def _series(self, depth: int) -> Expansion:
        parts = [self._item(depth)]
        while self._next.kind in ("word", "quoted", "rule", *_CLOSERS):
            part, last = self._item(depth), parts[-1]
            if isinstance(part, Text) and isinstance(last, Text) and len(last.words) < _DEEPEST:
                parts[-1] = Text(last.words + part.words)
            else:
                parts.append(part)
        return parts[0] if len(parts) == 1 else Series(tuple(parts))

    def _item(self, depth: int) -> Expansion:
        item = self._atom(depth)
        while self._next.kind in ("*", "+", "tag"):
            operator = self._take(self._next.kind)
            depth = self._deeper(depth, operator)
            if operator.kind == "tag":
                item = Tagged(item, _unescaped(operator).strip())
            else:
                item = Repeat(item) if operator.kind == "+" else optional(Repeat(item))
        return item

    def _atom(self, depth: int) -> Expansion:
        kind = self._next.kind
        if kind in _CLOSERS:
            inner = self._choice(self._deeper(depth, self._take(kind)))
            self._take(_CLOSERS[kind])
            return inner if kind == "(" else optional(inner)
        if kind == "quoted":
            return Text(tuple(_unescaped(self._take(kind)).split()))
        if kind != "rule":
            return Text((self._take("word", "a word, a <rule> or a group").text,))
        name = self._take(kind)
        special: dict[str, Expansion] = {"<NULL>": NOTHING, "<VOID>": Choice(())}
        return special.get(name.text) or Reference(name.text[1:-1], name.place)

    def _deeper(self, depth: int, lexeme: _Lexeme) -> int:
        if depth >= _DEEPEST:
            raise lexeme.place.error(f"groups are nested over {_DEEPEST} deep; name some as rules")
        return depth + 1


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            data = stream.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise KjuicerError(f"{path}: cannot read it: {error.strerror}") from None
    if len(data) > _LARGEST_FILE:
        raise KjuicerError(f"{path}: a grammar's file may have {_LARGEST_FILE >> 20} MB at most")
    declared = _ENCODING.match(data)
    encoding = declared[1].decode() if declared else "utf-8-sig"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    try:
        return data.decode(encoding)
    except LookupError:
        raise Place(str(path), 1, 1).error(f"unknown encoding '{encoding}'; use UTF-8") from None
    except ValueError as error:
        before = data[: getattr(error, "start", 0)]
        place = Place(str(path), before.count(b"\n") + 1, len(before) - before.rfind(b"\n"))
        raise place.error(f"it is not {encoding}; name its encoding in the {HEADER} line") from None


class _Linker:
    """Reads the files that a grammar imports, and gives all references their full names."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._files: dict[str, _File] = {}
        self._unlinked: list[tuple[str, _File]] = []

    def link(self, main: _File, name: str) -> RuleSet:
        self._files[main.name] = main
        self._unlinked.append((main.name, main))
        rules = {}
        while self._unlinked:
            grammar, file = self._unlinked.pop()
            imported = self._imported(file)
            for rule, expansion in file.rules.items():
                rules[f"{grammar}.{rule}"] = self._linked(expansion, grammar, imported)
        if not main.public:
            raise KjuicerError(f"{name}: no rule is public; write 'public' before those to hear")
        return RuleSet(rules, {f"{main.name}.{rule}": rule for rule in main.public}, name)

    def _file(self, grammar: str, place: Place) -> _File:
        if grammar not in self._files:
            path = self._find(grammar, place)
            self._files[grammar] = _Parser(_read_text(path), str(path)).file()
            self._unlinked.append((grammar, self._files[grammar]))
        return self._files[grammar]

    def _find(self, grammar: str, place: Place) -> Path:
        """a.b is a/b.jsgf, a.b.jsgf or b.jsgf. Not even a link may lead out of the folder."""
        if self._folder is None:
            raise place.error("only a grammar that is in a file can import others")
        if not re.fullmatch(r"[\w-]{1,99}(\.[\w-]{1,99}){0,9}", grammar):
            raise place.error(f"'{grammar[:60]}' is no grammar's name; use letters and dots")
        for stem in (grammar.replace(".", "/"), grammar[-200:], grammar.rpartition(".")[2]):
            for path in (self._folder / (stem + suffix) for suffix in _SUFFIXES):
                if path.is_file():
                    if not path.resolve().is_relative_to(self._folder.resolve()):
                        raise place.error(f"{path} leads outside the grammar's folder; copy it in")
                    return path
        raise place.error(f"there is no {grammar.replace('.', '/')}.jsgf in {self._folder}")

    def _public_rules(self, reference: Reference) -> list[str]:
        """The full names of what <grammar.rule> or <grammar.*> stands for."""
        grammar, _, rule = reference.name.rpartition(".")
        public = self._file(grammar, reference.place).public
        if rule != "*" and rule not in public:
            raise reference.place.error(f"the grammar {grammar} has no public rule <{rule}>")
        return [f"{grammar}.{own}" for own in public if rule in ("*", own)]

    def _imported(self, file: _File) -> list[str]:
        return list(dict.fromkeys(x for name in file.imports for x in self._public_rules(name)))

    def _linked(self, expansion: Expansion, grammar: str, imported: list[str]) -> Expansion:
        if isinstance(expansion, Reference):
            return Reference(self._full_name(expansion, grammar, imported), expansion.place)
        parts = [self._linked(part, grammar, imported) for part in parts_of(expansion)]
        return with_parts(expansion, parts)

    def _full_name(self, reference: Reference, grammar: str, imported: list[str]) -> str:
        name = reference.name
        owner, _, rule = name.rpartition(".")
        if (
            owner in ("", grammar, grammar.rpartition(".")[2])
            and rule in self._files[grammar].rules
        ):
            return f"{grammar}.{rule}"
        found = [full for full in imported if f".{full}".endswith(f".{name}")]
        if len(found) > 1:
            raise reference.place.error(f"<{name}> may be <{found[0]}> or <{found[1]}>; say which")
        if not found and owner and rule != "*":
            found = self._public_rules(reference)
        return found[0] if found else name


def read_jsgf(path: Path) -> RuleSet:
    return _Linker(path.parent).link(_Parser(_read_text(path), str(path)).file(), str(path))


def parse_jsgf(text: str, name: str = "the grammar") -> RuleSet:
    return _Linker(None).link(_Parser(text, name).file(), name)
