"""Making a lang directory from a dict directory, with the files and numbering of Kaldi's."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from kjuicer.errors import KjuicerError
from kjuicer.fst.editing import substitute, with_field
from kjuicer.fst.files import write_fst
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import sort_arcs
from kjuicer.fst.text import parse_text
from kjuicer.graph.dictionary import RESERVED_WORDS, Dictionary, Entry
from kjuicer.graph.lang import clear_lang, refuse_as_lang
from kjuicer.graph.lexicon import Silence, disambiguate, lexicon_fst
from kjuicer.graph.phones import POSITIONS, PhoneSet, mark_positions, topology_text
from kjuicer.io.atomic import write_text
from kjuicer.io.outputs import (
    refuse_other_kinds,
    refuse_own_input,
)
from kjuicer.io.spelling import EitherForm, spelled_as
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.text import read_lines
from kjuicer.log import logger
from kjuicer.options import Options, option

# With --unk-fst, the OOV word's pronunciation. The phone LM takes the place of #2.
_UNK_PHONES = ("#1", "#2", "#3")


@dataclass(frozen=True, kw_only=True)
class LangOptions(Options):
    num_sil_states: int = option(5, "States of a silence HMM; not 2.", minimum=1, maximum=100)
    num_nonsil_states: int = option(3, "States of other HMMs.", minimum=1, maximum=100)
    position_dependent_phones: bool = option(
        True, "Mark phones with _B, _I, _E or _S by their position in the word."
    )
    share_silence_phones: bool = option(False, "Let all silence phones share their pdfs.")
    sil_prob: float = option(0.5, "Probability of silence between words; below 1.", minimum=0)
    phone_symbol_table: str | None = option(
        None, "A phones.txt to keep the numbers of, so that an existing model fits."
    )
    unk_fst: str | None = option(None, "A phone LM, as a text FST, to pronounce the OOV word.")
    extra_word_disambig_syms: str | None = option(
        None, "A file of symbols that L passes through from G, as it does #0."
    )
    guess_words: str | None = option(
        None,
        "A text or a data directory. Its words that the lexicon lacks are added, pronounced from "
        "their spelling.",
    )
    num_extra_phone_disambig_syms: int = option(
        1, "Disambiguation symbols beyond the lexicon's own.", minimum=1, maximum=10_000
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.num_sil_states == 2:
            raise KjuicerError("--num-sil-states must be 1, or at least 3")
        if self.sil_prob >= 1:
            raise KjuicerError(f"--sil-prob must be below 1, not {self.sil_prob}")


def prepare_lang(
    dict_dir: Path, oov: str, tmp_dir: Path | None, lang_dir: Path, options: LangOptions
) -> None:
    """All input is checked before anything is written. `tmp_dir` gets the marked lexicons.

    `dict_dir` may be one lexicon file, such as a dictionary of the Montreal Forced Aligner.
    """
    if tmp_dir is not None:
        refuse_other_kinds(tmp_dir, "a dictionary")
        refuse_own_input(tmp_dir / "lexiconp.txt", dict_dir)
    if dict_dir.is_file():
        dictionary = Dictionary.of_lexicon(dict_dir, oov, options.sil_prob)
    else:
        dictionary = Dictionary.read(dict_dir, options.sil_prob)
    if options.guess_words:
        dictionary = _with_guesses(dictionary, Path(options.guess_words))
    oov = spelled_as(entry.word for entry in dictionary.entries)(oov)
    phone_set = PhoneSet(dictionary, options.position_dependent_phones)
    entries = _marked_entries(dictionary, oov, options)
    distinct, highest = disambiguate(entries, len(_UNK_PHONES) + 1 if options.unk_fst else 1)
    highest += options.num_extra_phone_disambig_syms
    vocabulary = sorted({entry.word for entry in entries})
    passed = ["#0", *_extra_disambig(options.extra_word_disambig_syms, vocabulary)]
    disambig = [f"#{n}" for n in range(highest + 1)] + passed[1:]
    words = SymbolTable(["<eps>", *vocabulary, "#0", "<s>", "</s>", *passed[1:]], "words.txt")
    phones = _phone_table(phone_set, disambig, options.phone_symbol_table)

    is_own = options.sil_prob not in (LangOptions.sil_prob, *dictionary.edge_silence[:1])
    if dictionary.edge_silence and is_own:
        raise KjuicerError("--sil-prob has no effect with lexiconp_silprob.txt; leave one out")
    pause, edges = phones.id(dictionary.optional_silence), dictionary.edge_silence
    loops = [(phones.id(symbol), words.id(symbol)) for symbol in passed]
    plain = Silence(pause, options.sil_prob, 0, edges)
    marked = Silence(pause, options.sil_prob, phones.id(f"#{highest}"), edges)
    fsts = {
        "L.fst": lexicon_fst(entries, phones, words, plain),
        "L_disambig.fst": lexicon_fst(distinct, phones, words, marked, loops),
    }
    if options.unk_fst:
        unk = _read_unk_fst(options.unk_fst, phones)
        for name, fst in fsts.items():
            fsts[name] = sort_arcs(substitute(fst, phones.id("#2"), unk), "olabel")

    files = phone_lists(phone_set, disambig, phones, options)
    files |= _word_boundaries(phone_set, dict_dir, phones)
    files |= align_lexicon(entries, dictionary.optional_silence, phones, words)
    files |= {
        "oov.txt": f"{oov}\n",
        "oov.int": f"{words.id(oov)}\n",
        "phones/wdisambig.txt": rows_text([symbol] for symbol in passed),
        "phones/wdisambig_phones.int": rows_text([phone] for phone, _ in loops),
        "phones/wdisambig_words.int": rows_text([word] for _, word in loops),
    }
    write_lang(lang_dir, files, fsts, phones, words)
    if tmp_dir is not None:
        _write_lexicons(tmp_dir, entries, distinct, highest)
    logger.info("%s: %d words, %d pronunciations", lang_dir, len(vocabulary), len(entries))


def _marked_entries(dictionary: Dictionary, oov: str, options: LangOptions) -> list[Entry]:
    entries = dictionary.entries
    if options.position_dependent_phones:
        entries = [Entry(word, mark_positions(phones), p, s) for word, phones, p, s in entries]
    count = sum(entry.word == oov for entry in entries)
    if count == 0:
        raise KjuicerError(
            f"the OOV word '{oov}' is not in the lexicon; "
            f"add a line such as: {oov} {dictionary.silence[-1][0]}"
        )
    if options.unk_fst:
        if count > 1:
            raise KjuicerError(f"with --unk-fst, '{oov}' must have just one pronunciation")
        entries = [e._replace(phones=_UNK_PHONES) if e.word == oov else e for e in entries]
    return entries


def _extra_disambig(name: str | None, vocabulary: Sequence[str]) -> list[str]:
    symbols: list[str] = []
    for line in read_lines(name) if name else ():
        if not re.fullmatch(r"#\S+", line.text) or re.fullmatch(r"#-?[0-9]+", line.text):
            raise line.error("expected one symbol that starts with # and is not a number")
        if line.text in symbols or line.text in vocabulary:
            raise line.error(f"'{line.text}' is already a word or a symbol")
        symbols.append(line.text)
    return symbols


def _phone_table(phone_set: PhoneSet, disambig: list[str], given: str | None) -> SymbolTable:
    names = phone_set.silence + phone_set.nonsilence
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise KjuicerError(f"marking word positions gives the phone '{twice}' twice; rename it")
    if given is None:
        return SymbolTable(["<eps>", *names, *disambig], "phones.txt")
    table = SymbolTable.read(given)
    if missing := [name for name in names if name not in table]:
        raise KjuicerError(
            f"{given}: phone '{missing[0]}' is missing; "
            "check the dictionary's phones and --position-dependent-phones"
        )
    symbols = {0: "<eps>"} | {table.id(name): name for name in names}
    first = max(max(symbols) + 1, table.get("#0") or max(table.symbols) + 1)
    return SymbolTable(symbols | dict(enumerate(disambig, first)), "phones.txt")


def _read_unk_fst(name: str, phones: SymbolTable) -> Fst:
    """The output labels, whatever they are, are dropped."""
    lines = []
    for line in read_lines(name):
        fields = line.text.split()
        fields[3:4] = ["<eps>"] if fields[3:] else []
        lines.append(line._replace(text=" ".join(fields)))
    if not lines:
        raise KjuicerError(f"{name}: expected an FST, but the file is empty")
    return with_field(parse_text(lines, phones, phones), "olabel", 0)


def rows_text(rows: Iterable[Iterable[object]]) -> str:
    return "".join(" ".join(map(str, row)) + "\n" for row in rows)


def phone_lists(
    phone_set: PhoneSet, disambig: list[str], phones: SymbolTable, options: LangOptions
) -> dict[str, str]:
    lists = {
        "silence": phone_set.silence,
        "nonsilence": phone_set.nonsilence,
        "context_indep": phone_set.silence,
        "optional_silence": [phone_set.dictionary.optional_silence],
        "disambig": disambig,
    }
    ids = {name: [phones.id(phone) for phone in members] for name, members in lists.items()}
    files = {f"phones/{name}.csl": ":".join(map(str, ids[name])) + "\n" for name in lists}
    files["topo"] = topology_text(
        ids["nonsilence"], ids["silence"], options.num_nonsil_states, options.num_sil_states
    )
    sets = phone_set.sets(options.share_silence_phones)
    roots = [["shared", "split", *group] for group in sets]
    if options.share_silence_phones:
        roots[0][:2] = "not-shared", "not-split"
    tables = {name: [[phone] for phone in members] for name, members in lists.items()}
    tables |= {"sets": sets, "extra_questions": phone_set.questions, "roots": roots}
    for name, rows in tables.items():
        skip = 2 if name == "roots" else 0
        files[f"phones/{name}.txt"] = rows_text(rows)
        files[f"phones/{name}.int"] = rows_text(
            [*r[:skip], *map(phones.id, r[skip:])] for r in rows
        )
    return files


def _word_boundaries(phone_set: PhoneSet, dict_dir: Path, phones: SymbolTable) -> dict[str, str]:
    if phone_set.position_dependent:
        rows = phone_set.word_boundaries
    elif (dict_dir / "word_boundary.txt").exists():
        rows = []
        for line in read_lines(dict_dir / "word_boundary.txt"):
            rows.append(line.text.split())
            if len(rows[-1]) != 2 or rows[-1][0] not in phones:
                raise line.error("expected a phone of the dictionary, and its position in a word")
            if rows[-1][1] not in ("nonword", *POSITIONS.values()):
                raise line.error(f"the position must be nonword, {', '.join(POSITIONS.values())}")
            rows[-1][0] = phones.symbol(phones.id(rows[-1][0]))
        wanted, listed = phone_set.silence + phone_set.nonsilence, [phone for phone, _ in rows]
        if odd := [p for p in [*wanted, *listed] if listed.count(p) != (p in wanted)]:
            raise KjuicerError(
                f"{dict_dir}/word_boundary.txt: list each phone of the dictionary once; "
                f"'{odd[0]}' is there {listed.count(odd[0])} times"
            )
    else:
        return {}
    return {
        "phones/word_boundary.txt": rows_text(rows),
        "phones/word_boundary.int": rows_text((phones.id(phone), kind) for phone, kind in rows),
    }


def align_lexicon(
    entries: Sequence[Entry], silence: str, phones: SymbolTable, words: SymbolTable
) -> dict[str, str]:
    spell = EitherForm({phone: str(number) for phone, number in phones.ids.items()}).__getitem__
    rows = {}
    for word, sounds, _, _ in [*entries, Entry("<eps>", (silence,))]:
        number, spelled = words.ids[word], " ".join(map(spell, sounds))
        rows[f"{word} {word} {' '.join(sounds)}\n"] = f"{number} {number} {spelled}\n"
    lines = sorted(rows)
    return {
        "phones/align_lexicon.txt": "".join(lines),
        "phones/align_lexicon.int": "".join(rows[line] for line in lines),
    }


def write_lang(
    directory: Path,
    files: dict[str, str],
    fsts: dict[str, Fst],
    phones: SymbolTable,
    words: SymbolTable,
) -> None:
    """words.txt goes first and comes last, so that a part of a lang is never taken for one."""
    refuse_as_lang(directory)
    words_file = directory / "words.txt"
    for grammar in directory.glob("G.*"):
        if not words_file.exists() or SymbolTable.read(words_file).symbols != words.symbols:
            logger.warning("%s has the old word numbers; run format-lm again", grammar)
    clear_lang(directory)
    for name, text in files.items():
        write_text(directory / name, text)
    for name, fst in fsts.items():
        write_fst(directory / name, fst)
    phones.write(directory / "phones.txt")
    words.write(words_file)


def _write_lexicons(
    directory: Path, entries: Sequence[Entry], distinct: Sequence[Entry], highest: int
) -> None:
    directory.mkdir(parents=True, exist_ok=True)
    for name, rows in (("lexiconp.txt", entries), ("lexiconp_disambig.txt", distinct)):
        lines = [f"{word}\t{p}\t{' '.join(sounds)}\n" for word, sounds, p, _ in rows]
        write_text(directory / name, "".join(lines))
    write_text(directory / "lex_ndisambig", f"{highest}\n")


def _with_guesses(dictionary: Dictionary, source: Path) -> Dictionary:
    from kjuicer.data.corpus import Corpus
    from kjuicer.g2p.lexicons import report_guesses
    from kjuicer.g2p.model import Pronouncer, train_g2p

    texts = (
        Corpus(source).text.values()
        if source.is_dir()
        else (line.text.split() for line in read_lines(source))
    )
    known = EitherForm(dict.fromkeys(entry.word for entry in dictionary.entries))
    lacking = sorted(
        {word for text in texts for word in text if word not in known} - RESERVED_WORDS
    )
    if not lacking:
        return dictionary
    pronounce = Pronouncer(train_g2p(entry[:2] for entry in dictionary.entries))
    guesses = {word: ways for word in lacking if (ways := pronounce(word))}
    report_guesses(guesses)
    if rest := [word for word in lacking if word not in guesses]:
        logger.warning(
            "%s: these have letters that the lexicon lacks: %s", source, " ".join(rest[:10])
        )
    pause = (0.5, 1.0, 1.0) if dictionary.edge_silence else ()
    added = [Entry(word, ways[0], 1.0, pause) for word, ways in guesses.items()]
    return replace(dictionary, entries=[*dictionary.entries, *added])
