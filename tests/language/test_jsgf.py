"""Grammars against their definition, which lists the sentences of small random ones."""

import itertools
import math
import random
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from num2words import num2words

from kjuicer import KjuicerError, Language
from kjuicer.language.automaton import with_dictation
from kjuicer.language.wording import Wording
from kjuicer.lm.files import load_lm
from tests.asr.ctc.examples import Bigram

LONGEST = 4


class AnyWords(Wording):
    def known(self, written):
        return written.lower() if written.isalpha() else None

    def refusal(self, written):
        return KjuicerError(written)


def compiled(grammar, **more):
    return Language(grammar=grammar, **more).compiled_grammar(AnyWords("en"))


def cost(grammar, sentence):
    spellings = grammar.automaton.spellings
    if not set(sentence) <= set(spellings):
        return math.inf
    return grammar.automaton.sentence_cost(map(spellings.index, sentence))


def meaning(grammar, text):
    found = grammar.network.meaning(text.split(), grammar.spellings)
    return found and (found.rule, found.slots)


def cheapest(pairs):
    best = {}
    for words, own in pairs:
        if len(words) <= LONGEST and own < best.get(words, math.inf):
            best[words] = own
    return best


def joined(first, second):
    return cheapest((a + b, x + y) for a, x in first.items() for b, y in second.items())


def random_expansion(rng, depth, in_repeat=False):
    """Its text, and the cost of each of its sentences. Weights in repeats may be too ambiguous."""
    kind = rng.choice("w" if depth == 0 else "wssccorrtnv")
    if kind in "wnv":
        word = rng.choice("abc")
        return {"w": (word, {(word,): 0.0}), "n": ("<NULL>", {(): 0.0}), "v": ("<VOID>", {})}[kind]
    (a, first), (b, second) = (
        random_expansion(rng, depth - 1, in_repeat or kind == "r") for _ in "ab"
    )
    if kind == "s":
        return f"({a} {b})", joined(first, second)
    if kind == "c" and in_repeat:
        return f"({a} | {b})", cheapest([*first.items(), *second.items()])
    if kind == "c":
        x, y = rng.choice([1, 3]), rng.choice([0, 1, 2])
        weighted = [(w, c - math.log(x / (x + y))) for w, c in first.items()]
        weighted += [(w, c - math.log(y / (x + y))) for w, c in second.items() if y]
        return f"(/{x}/ {a} | /{y}/ {b})", cheapest(weighted)
    if kind == "o":
        return f"[{a}]", cheapest([((), 0.0), *first.items()])
    if kind == "t":
        return f"({a}) {{tag}}", first
    total = first
    for _ in range(LONGEST):
        total = cheapest([*total.items(), *joined(total, first).items()])
    return (
        (f"({a})+", total)
        if rng.random() < 0.5
        else (f"({a})*", cheapest([((), 0.0), *total.items()]))
    )


def test_random_grammars_allow_just_their_sentences_at_their_costs():
    rng = random.Random(0)
    sentences = [s for size in range(1, LONGEST + 1) for s in itertools.product("abc", repeat=size)]
    for _ in range(120):
        (a, first), (b, second) = random_expansion(rng, 3), random_expansion(rng, 2)
        grammar = compiled(f"public <main> = {a} <part> | c c c c c; <part> = {b};")
        wanted = joined(first, second)
        for sentence in sentences:
            assert cost(grammar, sentence) == pytest.approx(
                wanted.get(sentence, math.inf), abs=1e-3
            )
            assert (meaning(grammar, " ".join(sentence)) is not None) == (sentence in wanted)


@pytest.mark.parametrize(
    ("rules", "pattern"),
    [
        ("public <x> = a <x> | b;", "a*b"),
        ("public <x> = <x> a | b;", "ba*"),
        ("public <x> = a <x> | <x> c | b;", "a*bc*"),
        ("public <x> = <x> c <x> | a;", "a(ca)*"),
        ("public <x> = a [<y>]; <y> = b <x> | c;", "a(ba)*c?"),
        ("public <x> = <y> c <y>; <y> = a [<y>] | b;", "(a+|a*b)c(a+|a*b)"),
    ],
)
def test_recursion_at_an_edge_is_a_loop(rules, pattern):
    grammar = compiled(rules)
    for size in range(1, 6):
        for sentence in itertools.product("abc", repeat=size):
            assert (cost(grammar, sentence) == 0) == bool(re.fullmatch(pattern, "".join(sentence)))


def test_rules_tags_and_filled_slots():
    grammar = compiled(
        """#JSGF V1.0 UTF-8 en;
        grammar phone; /* A comment. */
        public <call> = (call | ring) <contact> [at <place> {where}]; // Another.
        public <order> = add (milk | "brown sugar") {item} (and (milk | tea) {item})*;
        <place> = home;""",
        slots={"contact": ["Siobhan", "Dr. Okafor"], "place": {"work": 1, "the lab": [2]}},
    )
    assert meaning(grammar, "call doctor Okafor") == ("call", {"contact": "Dr. Okafor"})
    assert meaning(grammar, "ring Siobhan at the lab") == (
        "call",
        {"contact": "Siobhan", "where": [2]},
    )
    assert meaning(grammar, "add brown sugar and tea") == (
        "order",
        {"item": ["brown sugar", "tea"]},
    )
    assert meaning(grammar, "call Siobhan at home") is None
    assert meaning(grammar, "") == (None, {})


def test_the_number_rule_reads_what_num2words_writes():
    grammar, rng = compiled("public <n> = <number>;"), random.Random(0)
    for number in [*range(130), *(rng.randrange(10 ** rng.randint(3, 9)) for _ in range(300))]:
        words = re.sub("[,-]", " ", num2words(number))
        for text in (words, words.replace(" and", "")):
            assert meaning(grammar, text) == ("n", {"number": number})
    assert meaning(grammar, "twelve hundred and five")[1] == {"number": 1205}
    assert meaning(grammar, "a hundred thousand")[1] == {"number": 100_000}
    assert meaning(grammar, "twenty twelve") is None


def test_dictation_has_the_costs_of_the_lm(tmp_path):
    bigram = Bigram(["a", "b", "c", "end"])
    lm = load_lm(bigram.write(tmp_path / "lm.arpa"))
    automaton = compiled("public <x> = say <dictation> | note <dictation> end;").automaton
    words = [*lm.spellings, "say", "note"]
    whole = with_dictation(automaton, [words.index(w) for w in automaton.spellings[:-1]], lm)

    def total(text):
        return whole.sentence_cost(map(words.index, text.split()))

    for text in ("a", "b a", "c c b"):
        first = text.split()[0]
        start = bigram.bigrams.get(("<s>", first), bigram.backoffs["<s>"] + bigram.unigrams[first])
        from_no_history = (start - bigram.unigrams[first]) * math.log(10)
        assert total(f"say {text}") == pytest.approx(
            bigram.cost(text.split(), None) + from_no_history, abs=1e-3
        )
        assert total(f"note {text} end") < math.inf == total(f"note {text}") == total(text)
    assert total("note a end b end") < math.inf == total("say") == total("note end")


def test_imports_stay_inside_the_folder(tmp_path):
    (folder := tmp_path / "grammars" / "lib").mkdir(parents=True)
    (folder / "words.jsgf").write_text(
        "grammar lib.words; public <hi> = <own> b; <own> = a; public <bye> = c;"
    )
    (tmp_path / "secret.jsgf").write_text("grammar secret; public <hi> = a;")
    (folder.parent / "link.jsgf").symlink_to(tmp_path / "secret.jsgf")
    main = folder.parent / "main.gram"
    main.write_text(
        "import <lib.words.*>; public <x> = <hi> <own> <words.bye> <lib.words.hi>; <own> = c;"
    )
    assert cost(compiled(main), ["a", "b", "c", "c", "a", "b"]) == 0
    for name, message in [
        ("link.hi", "leads outside"),
        ("../secret.hi", "no grammar's name"),
        (f"{tmp_path}/secret.hi", "no grammar's name"),
        ("lib.words.own", "no public rule <own>"),
        ("secret.hi", "there is no secret.jsgf"),
    ]:
        main.write_text(f"import <{name}>;\npublic <x> = <hi>;")
        with pytest.raises(KjuicerError, match=f"main.gram:1:8: .*{message}"):
            compiled(main)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("public <a> = b\n  (c | d;", r"2:9: expected '\)', found ';'"),
        ("public <a> = b |;", "1:17: expected a word"),
        ("public <a> = b", "1:15: expected ';' at the end of the rule, found the end"),
        ("public <a> = b;\n<a> = c;", "2:1: <a> is defined twice"),
        ("public <a> = <b>;", "1:14: <b> is not defined"),
        ("public <a> = b {tag;", "1:16: the tag has no }"),
        ("public <a> = /2/ b | c;", "1:14: give every alternative a weight"),
        ("public <a> = /-1/ b;", "1:14: a weight is a number"),
        ("public <a> = b; /* c", "1:17: the comment or weight has no end"),
        ("public <a> = b <a> c | d;", "1:16: <a> is inside itself"),
        ("public <a> = <VOID>;", "allows no sentence"),
        ("<a> = b;", "no rule is public"),
        ("public <a> = " + "(" * 5000, "nested over 60 deep"),
        ("public <a> = caf\xe9;", "1:17: it is not utf-8"),
    ],
    ids=range(14),
)
def test_a_fault_has_its_place(tmp_path, text, message):
    (path := tmp_path / "g.jsgf").write_bytes(text.encode("latin-1"))
    with pytest.raises(KjuicerError, match=f"g.jsgf:.*{message}"):
        compiled(path)


@pytest.mark.parametrize(
    ("last", "count", "message"),
    [("<r{0}> <r{0}>", 40, "over 2,000,000"), ("a <r{0}>", 3000, "too deeply")],
)
def test_a_grammar_that_is_too_large_is_refused_before_it_is_built(last, count, message):
    rules = "".join(f"<r{n}> = {last.format(n + 1)};" for n in range(count))
    with pytest.raises(KjuicerError, match=message):
        compiled(f"public <x> = <r0>; {rules} <r{count}> = a;")


PIECES = [
    *'ab;=|*+()[]{}<>/"\\ \n.12',
    "<x>",
    "<y>",
    "public ",
    "/2/",
    "{t}",
    "<number>",
    "<dictation>",
    "import ",
    "//",
]


@given(st.lists(st.lists(st.sampled_from(PIECES), max_size=12), min_size=20, max_size=20))
def test_fuzzed_text_compiles_or_is_refused(cases):
    for pieces in cases:
        middle = "".join(pieces)
        for text in (f"public <x> = a {middle} b; <y> = a | <x>;", f"#JSGF {middle}"):
            try:
                assert compiled(text).automaton.num_arcs
            except KjuicerError as error:
                assert str(error)
