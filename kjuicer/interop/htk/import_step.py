"""A model directory and a lang directory from HTK's files."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from kjuicer.errors import KjuicerError, located
from kjuicer.features.kinds import record_extractor, record_parameter_kind
from kjuicer.graph.dictionary import Dictionary, Entry
from kjuicer.graph.lexicon import Silence, disambiguate, lexicon_with_pauses
from kjuicer.graph.optional_words import OPTIONAL_WORDS, optional_words_text
from kjuicer.graph.phones import PhoneSet, mark_positions
from kjuicer.hmm.gmm import save_gmm_model
from kjuicer.hmm.topology import Topology
from kjuicer.interop.htk.config import read_htk_config, source_period
from kjuicer.interop.htk.contexts import ContextOptions, Contexts
from kjuicer.interop.htk.dictionary import read_htk_dictionary
from kjuicer.interop.htk.features import HtkFeatures
from kjuicer.interop.htk.lexicon import HtkLexicon, LexiconOptions
from kjuicer.interop.htk.mmf import HmmSet
from kjuicer.interop.htk.mmf_reader import read_mmf
from kjuicer.interop.htk.model import convert_models
from kjuicer.interop.htk.names import read_tied_list
from kjuicer.interop.htk.text import read_config
from kjuicer.io.atomic import write_text
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.tokens import Writer
from kjuicer.log import logger
from kjuicer.options import Options, option
from kjuicer.steps.prepare_lang import (
    LangOptions,
    align_lexicon,
    phone_lists,
    rows_text,
    write_lang,
)

# Parts of other kinds of model, which would change this one.
_FOREIGN = ("final.alimdl", "final.mat", "final.occs", "frame_subsampling_factor")
# What is written, and might be the name of an input or of its folder.
_OUTPUTS = (
    *("final.mdl", "tree", "phones.txt", "cmvn_opts", "delta_opts", "conf/htk.conf"),
    *("lang/phones", "lang/phones.txt", "lang/words.txt", "lang/topo", "lang/oov.txt"),
)


@dataclass(frozen=True, kw_only=True)
class HtkFiles(Options):
    tied_list: str | None = option(
        None, "The list of logical models. By default, each HMM stands for its own name."
    )
    dictionary: str | None = option(None, "A dictionary, to make MODEL_DIR/lang from.")
    htk_config: str | None = option(
        None, "The config that HCopy made the features with, so that they can be made from audio."
    )


def import_htk(
    mmfs: Sequence[Path],
    directory: Path,
    files: HtkFiles,
    context: ContextOptions,
    words: LexiconOptions,
) -> None:
    """All input is checked before anything is written. final.mdl goes first and comes last."""
    if not files.dictionary and words != LexiconOptions():
        raise KjuicerError("--oov, --sil-prob and --skip-unmodelled need --dictionary")
    if words.oov.split() != [words.oov]:
        raise KjuicerError(f"--oov must be one word, not {words.oov!r}")
    named = (files.tied_list, files.dictionary, files.htk_config)
    _check_directory(directory, [*mmfs, *(Path(name) for name in named if name)])
    models = read_mmf(mmfs)
    extractor = _extractor(Path(files.htk_config), models) if files.htk_config else None
    logical = read_tied_list(Path(files.tied_list), models.hmms) if files.tied_list else models.hmms
    contexts = Contexts(logical, files.tied_list or str(mmfs[-1]), context)
    if not contexts.has_silence:
        logger.warning(
            "%s: no model is called sil or SIL, so there is no optional silence; "
            "if one of them is silence, name it with --silence",
            contexts.source,
        )
    lexicon = None
    if files.dictionary:
        lexicon = HtkLexicon(read_htk_dictionary(Path(files.dictionary)), contexts, words)
    phone_set = _phone_set(contexts)
    phones = SymbolTable(["<eps>", *phone_set.silence, *phone_set.nonsilence], "phones.txt")
    if len(phones.ids) < len(phones):
        raise KjuicerError(f"{contexts.source}: rename the phones that end in _B, _E, _I or _S")
    variants = {phone: phone_set.variants([phone]) for phone in contexts.models}
    with located(mmfs[-1]):
        tree, transitions, gmms = convert_models(contexts, variants, phones)

    directory.mkdir(parents=True, exist_ok=True)
    (directory / "final.mdl").unlink(missing_ok=True)
    if lexicon is not None:
        _write_lang(directory / "lang", lexicon, phone_set, phones, transitions.topology)
    phones.write(directory / "phones.txt")
    tree.save(directory / "tree")
    write_text(directory / "cmvn_opts", "--norm-means=false\n")
    write_text(directory / "delta_opts", "--delta-order=0\n")
    if extractor is None and models.kind and models.kind.base != "USER":
        record_parameter_kind(str(models.kind), directory)
    else:
        record_extractor(extractor, directory)
    save_gmm_model(directory / "final.mdl", transitions, gmms)
    logger.info(
        "%s: %s models of %d phones, for %s: %d logical, %d pdfs, %d Gaussians",
        *(directory, contexts.kind, len(variants), models.kind or "any features"),
        *(len(logical), gmms.num_pdfs, len(gmms.weights)),
    )
    if extractor is None:
        logger.info("With no --htk-config, features must come from import-htk-data")


def _check_directory(directory: Path, inputs: Sequence[Path]) -> None:
    for name in _FOREIGN:
        if (directory / name).exists():
            raise KjuicerError(
                f"{directory / name} is part of another model; remove it, or name another directory"
            )
    outputs = {(directory / name).resolve() for name in _OUTPUTS}
    for given in inputs:
        if not outputs.isdisjoint([given.resolve(), given.resolve().parent]):
            raise KjuicerError(f"{given} would be replaced; name another model directory")


def _extractor(config: Path, models: HmmSet) -> HtkFeatures:
    extractor = read_htk_config(config, models.kind)
    if extractor.dim != models.dim:
        raise KjuicerError(
            f"{config}: it gives {extractor.dim} values a frame as {extractor.target}, but the "
            f"models take {models.dim}; check NUMCEPS and NUMCHANS"
        )
    if not source_period(read_config(config)):
        logger.warning(
            "%s has no SOURCERATE, so the models are taken to be for 16 kHz, and other audio is "
            "resampled. If they were trained at another rate, set it: 1250 is 8 kHz",
            config,
        )
    return extractor


def _phone_set(contexts: Contexts) -> PhoneSet:
    speech = [[phone] for phone in sorted(contexts.models) if phone not in contexts.quiet]
    lists = Dictionary([], [[phone] for phone in contexts.quiet], speech, contexts.silence, [])
    return PhoneSet(lists, position_dependent=not contexts.has_marks)


def _write_lang(
    directory: Path,
    lexicon: HtkLexicon,
    phone_set: PhoneSet,
    phones: SymbolTable,
    topology: Topology,
) -> None:
    entries, outputs, endings = list(lexicon.entries), lexicon.outputs, list(lexicon.pauses)
    # Kaldi wants a pronunciation for all of words.txt, so an output symbol sounds as its words do.
    symbols = set(outputs.values()) - {"", *(entry.word for entry in entries)}
    for entry, ending in zip(lexicon.entries, lexicon.pauses, strict=True):
        if outputs.get(entry.word) in symbols:
            entries.append(entry._replace(word=outputs[entry.word]))
            endings.append(ending)
    if phone_set.position_dependent:
        entries = [Entry(word, mark_positions(sounds), p) for word, sounds, p, _ in entries]
    distinct, highest = disambiguate(entries)
    disambig = [f"#{number}" for number in range(highest + 3)]
    phones = phones.extended(disambig)
    vocabulary = sorted({entry.word for entry in entries} | set(outputs.values()) - {""})
    words = SymbolTable(["<eps>", *vocabulary, "#0", "<s>", "</s>"], "words.txt")
    silence = phone_set.dictionary.optional_silence
    quiet = {phone: phones.id(phone) for (phone,) in phone_set.dictionary.silence}
    pauses = [
        tuple(sorted((tuple(map(quiet.__getitem__, sounds)), p) for sounds, p in own.items()))
        for own in endings
    ]
    loop = phones.id("#0"), words.id("#0")
    plain = Silence(quiet[silence]) if lexicon.has_silence else Silence(quiet[silence], 0.0)
    marked = replace(plain, disambig=phones.id(disambig[-2]))
    fsts = {
        "L.fst": lexicon_with_pauses(entries, pauses, phones, words, plain),
        "L_disambig.fst": lexicon_with_pauses(distinct, pauses, phones, words, marked, [loop]),
    }
    spoken = [*entries, *(Entry("<eps>", (phone,)) for phone in quiet)]
    spoken += [e._replace(word=outputs[e.word] or "<eps>") for e in entries if e.word in outputs]
    files = phone_lists(phone_set, disambig, phones, LangOptions())
    files |= align_lexicon(spoken, silence, phones, words)
    boundaries = phone_set.word_boundaries
    topology.write(Writer(text := io.BytesIO(), False))
    files |= {
        "topo": text.getvalue().decode(),
        "oov.txt": f"{lexicon.oov}\n",
        "oov.int": f"{words.id(lexicon.oov)}\n",
        "phones/word_boundary.txt": rows_text(boundaries),
        "phones/word_boundary.int": rows_text((phones.id(p), kind) for p, kind in boundaries),
        "phones/wdisambig.txt": "#0\n",
        "phones/wdisambig_phones.int": f"{loop[0]}\n",
        "phones/wdisambig_words.int": f"{loop[1]}\n",
    }
    if outputs:
        pairs = ((words.id(word), words.id(output or "<eps>")) for word, output in outputs.items())
        files["phones/output_symbols.int"] = rows_text(sorted(pairs))
    if lexicon.optional:
        chances = {words.id(word): chance for word, chance in lexicon.optional.items()}
        files[OPTIONAL_WORDS] = optional_words_text(chances)
    write_lang(directory, files, fsts, phones, words)
    logger.info("%s: %d words, %d pronunciations", directory, len(vocabulary), len(lexicon.entries))
