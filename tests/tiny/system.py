"""A tiny Kaldi recipe that kjuicer trains on synthetic speech, for tests and the docs' examples.

    python -m tests.tiny.system FOLDER

All paths in it are relative to FOLDER.

    speech.wav                  "ERASE C Q F SEVEN", at 16 kHz; the same as wav/eve-01.wav
    wav/, conf/mfcc{,_hires}.conf, data/local/dict/
    data/{train,test,test_hires}    with features; test has 12 utterances, eve-00 to hal-02
    data/{lang,lang_chain}      with the unigram LM data/train.1g.arpa
    data/lang_tg                with the trigram LM data/train.3g.arpa, as G.fst and G.carpa
    exp/{mono,tri1,tri2,tri3}   monophones, triphones, LDA+MLLT and SAT, each with graph/
    exp/chain                   an nnet3 model with graph/ and decode_test/, for data/test_hires
    exp/tri1_ali                alignments of data/train
    exp/tri1/{decode_test/,loglikes.ark,test.ctm}   what exp/tri1 makes of data/test
"""

import os
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import soundfile

from kjuicer.cli.main import main
from tests.tiny import speech
from tests.tiny.chain import write_chain_model

TRAIN_SPEAKERS = {"amy": "f", "bob": "m", "cat": "f", "dan": "m", "ida": "f", "jon": "m"}
TEST_SPEAKERS = {"eve": "f", "fay": "f", "gus": "m", "hal": "m"}
SPOKEN = {"eve-00": "RUBOUT G M F THREE NINE", "eve-01": "ERASE C Q F SEVEN"}
_MFCC = ["--use-energy=false", "--dither=0"]
_HIRES = [*_MFCC, "--num-mel-bins=40", "--num-ceps=40", "--low-freq=20", "--high-freq=-400"]

_PREPARE = """
prepare-lang data/local/dict <UNK> data/local/lang data/local/bare
train-lm --order 1 --unk <UNK> data/train data/train.1g.arpa
train-lm --order 3 --unk <UNK> data/train data/train.3g.arpa
format-lm data/local/bare data/train.1g.arpa data/lang
format-lm data/local/bare data/train.3g.arpa data/local/trigram
build-const-arpa-lm data/train.3g.arpa data/local/trigram data/lang_tg
"""
_FEATURES = """
compute-mfcc-feats --config={conf} scp:{data}/wav.scp ark,scp:{data}/feats.ark,{data}/feats.scp
compute-cmvn-stats --spk2utt=ark:{data}/spk2utt scp:{data}/feats.scp \
    ark,scp:{data}/cmvn.ark,{data}/cmvn.scp
"""
_QUICK = "--nj 1 --num-iters 4 --max-iter-inc 2 --realign-iters 2"
_TRAIN = f"""
train mono --nj 1 --num-iters 10 --max-iter-inc 7 --totgauss 150 data/train data/lang exp/mono
train deltas {_QUICK} 120 240 data/train data/lang exp/mono exp/tri1
align --nj 1 data/train data/lang exp/tri1 exp/tri1_ali
train lda-mllt {_QUICK} --mllt-iters 2 --dim 20 120 240 data/train data/lang exp/tri1_ali exp/tri2
train sat {_QUICK} --fmllr-iters 2 120 240 data/train data/lang exp/tri2 exp/tri3
mkgraph data/lang exp/mono exp/mono/graph
mkgraph data/lang exp/tri1 exp/tri1/graph
mkgraph data/lang exp/tri2 exp/tri2/graph
mkgraph data/lang exp/tri3 exp/tri3/graph
mkgraph --self-loop-scale 1.0 data/lang_chain exp/chain exp/chain/graph
decode --nj 1 --beam 20 --lattice-beam 10 exp/tri1/graph data/test exp/tri1/decode_test
decode --nj 1 --acwt 1 --post-decode-acwt 10 exp/chain/graph data/test_hires exp/chain/decode_test
transcribe --format ctm --output exp/tri1/test.ctm exp/tri1 exp/tri1/graph data/test
apply-cmvn --utt2spk=ark:data/test/utt2spk scp:data/test/cmvn.scp scp:data/test/feats.scp \
    ark:data/local/cmvn.ark
add-deltas ark:data/local/cmvn.ark ark:data/local/deltas.ark
gmm-compute-likes exp/tri1/final.mdl ark:data/local/deltas.ark ark:exp/tri1/loglikes.ark
"""


def _write(name, lines):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text("".join(f"{line}\n" for line in lines))


def _run(commands):
    for command in commands.strip().splitlines():
        assert main(shlex.split(command)) == 0, command


def _record(data, speakers, count, rng):
    """Write a data directory with `count` utterances a speaker. Returns each sample's phone."""
    texts, phones = {}, {}
    for speaker, gender in speakers.items():
        pitch, stretch = (200, 1.03) if gender == "f" else (115, 0.97)
        voice = speech.Voice(pitch * rng.normal(1, 0.08), stretch * rng.normal(1, 0.01))
        words = [*rng.permutation(speech.WORDS), *rng.permutation(speech.WORDS)]
        for number in range(count):
            key = f"{speaker}-{number:02}"
            size = rng.integers(3, 7)
            texts[key], words = SPOKEN.get(key, " ".join(words[:size])), words[size:]
            samples, phones[key] = speech.say(texts[key].split(), voice, rng)
            soundfile.write(f"wav/{key}.wav", samples, speech.RATE)
    keys_of = {name: [key for key in texts if key.startswith(name)] for name in speakers}
    _write(f"{data}/text", map(" ".join, texts.items()))
    _write(f"{data}/wav.scp", (f"{key} wav/{key}.wav" for key in texts))
    _write(f"{data}/utt2spk", (f"{key} {name}" for name in speakers for key in keys_of[name]))
    _write(f"{data}/spk2utt", (" ".join([name, *keys]) for name, keys in keys_of.items()))
    _write(f"{data}/spk2gender", map(" ".join, speakers.items()))
    return phones


def _write_dictionary(folder):
    entries = [("<UNK>", [speech.SILENCE]), *sorted(speech.LEXICON)]
    _write(f"{folder}/lexicon.txt", (" ".join([word, *phones]) for word, phones in entries))
    _write(f"{folder}/nonsilence_phones.txt", speech.PHONES)
    _write(f"{folder}/silence_phones.txt", [speech.SILENCE])
    _write(f"{folder}/optional_silence.txt", [speech.SILENCE])
    _write(f"{folder}/extra_questions.txt", [])


def build():
    """Make the recipe in the working directory."""
    rng = np.random.default_rng(0)
    Path("wav").mkdir()
    _write("conf/mfcc.conf", _MFCC)
    _write("conf/mfcc_hires.conf", _HIRES)
    _write_dictionary("data/local/dict")
    phones = _record("data/train", TRAIN_SPEAKERS, 8, rng)
    _record("data/test", TEST_SPEAKERS, 3, rng)
    shutil.copyfile("wav/eve-01.wav", "speech.wav")
    _run(_PREPARE)
    for data in ("data/train", "data/test"):
        shutil.copytree(data, f"{data}_hires")
        _run(_FEATURES.format(conf="conf/mfcc.conf", data=data))
        _run(_FEATURES.format(conf="conf/mfcc_hires.conf", data=f"{data}_hires"))
    write_chain_model(phones, rng)
    _run(_TRAIN)
    for scratch in ("local/bare", "local/trigram", "local/lang", "train_hires"):
        shutil.rmtree(f"data/{scratch}", ignore_errors=True)
    for scratch in Path("data/local").glob("*.ark"):
        scratch.unlink()


if __name__ == "__main__":
    os.makedirs(sys.argv[1])
    os.chdir(sys.argv[1])
    build()
