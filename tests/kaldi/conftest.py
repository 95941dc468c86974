import pytest

from tests.kaldi.live import Kaldi

# Kaldi makes every input, from three utterances of AN4, in a folder that links to its recipe.
INPUTS = r"""
keys='^(fcaw-an406|fcaw-an407|mdms2-an401) '
mkdir small hires
for name in feats.scp utt2spk text; do
  grep -E "$keys" data/test/$name >small/$name
  grep -E "$keys" data/test_hires/$name >hires/$name
done
for folder in small hires; do
  printf 'fcaw fcaw-an406 fcaw-an407\nmdms2 mdms2-an401\n' >$folder/spk2utt
  compute-cmvn-stats --spk2utt=ark:$folder/spk2utt scp:$folder/feats.scp \
    ark,scp:$PWD/$folder/cmvn.ark,$folder/cmvn.scp
  apply-cmvn --utt2spk=ark:$folder/utt2spk scp:$folder/cmvn.scp scp:$folder/feats.scp \
    ark:$folder/normal.ark
done
copy-feats scp:small/feats.scp ark:mfcc.ark
add-deltas ark:small/normal.ark ark:deltas.ark
splice-feats ark:small/normal.ark ark:spliced.ark
compute-cmvn-stats ark:mfcc.ark global.cmvn
compute-kaldi-pitch-feats scp:wav.scp ark:pitch.ark
gmm-compute-likes exp/tri1/final.mdl ark:deltas.ark ark:likes.ark
search="latgen-faster-mapped --beam=20 --lattice-beam=8 exp/tri1/final.mdl exp/tri1/graph/HCLG.fst"
$search ark:likes.ark ark:in.lat ark,t:words.int ark:ali.ark
${search/ / --determinize-lattice=false } ark:likes.ark ark:raw.lat
lattice-1best --acoustic-scale=0.1 ark:in.lat ark:best.lat
for name in in best; do
  lattice-align-words data/lang/phones/word_boundary.int exp/tri1/final.mdl ark:$name.lat \
    ark:$name.aligned
done
nbest-to-linear ark:best.lat ark:/dev/null ark:/dev/null ark:graph.cost ark:acoustic.cost
awk '{NF -= 1; $2 = $2 " 7"; print}' words.int >reference.int
awk '{$3 = "OOPS"; print $0, "MORE"}' small/text >hypothesis
head -2 hypothesis >partial
cat partial hypothesis >repeated
printf 'a fcaw-an406 0.25 1.5\nb fcaw-an407 1 -1\n' >segments
printf 'fcaw 0.9\nmdms2 1.1\n' >spk2warp
printf 'fcaw-an406\n' >one.key
head -c 3000 in.lat >cut.lat
head -c 7000 deltas.ark >cut.ark
: >empty
printf '0 1 1 1 0.5\n0 2 1 1 1.5\n1 3 0 0 0.25\n2 3 2 3\n3 4 4 4 1\n1 4 3 0 2\n4 0.5\n' >small.txt
fstcompile small.txt small.fst
fstproject --project_type=output data/lang_tg/G.fst | fstarcsort >Gtg.fst
fstproject --project_type=output data/lang/G.fst | fstarcsort >G.fst
fsttablecompose data/lang/L_disambig.fst data/lang/G.fst LG.fst
compute-mfcc-feats --config=online/conf/mfcc.conf scp:wav.scp ark:online.ark
sed s,exp/chain/,online/, online/conf/ivector_extractor.conf >ivector.conf
sed s,exp/chain/,online/, online/conf/online.conf | grep -v ivector >online.conf
"""


@pytest.fixture(scope="session")
def live(kaldi):
    """Runs a line of shell with real Kaldi, and returns its output."""
    return Kaldi(kaldi)


@pytest.fixture(scope="session")
def inputs(live, shared, an4, tmp_path_factory):
    import soundfile

    folder = tmp_path_factory.mktemp("inputs")
    for name in ("conf", "data", "exp", "formats"):
        (folder / name).symlink_to(an4 / name)
    (folder / "online").symlink_to(shared / "kaldi/librispeech/exp/chain")
    audio = dict(map(str.split, (an4 / "data/test/wav.scp").read_text().splitlines()))
    with (folder / "wav.scp").open("w") as script:
        for key in ("fcaw-an406", "fcaw-an407", "mdms2-an401"):
            samples, rate = soundfile.read(an4 / audio[key], dtype="int16")
            soundfile.write(folder / f"{key}.wav", samples, rate)
            print(key, folder / f"{key}.wav", file=script)
    live(INPUTS, folder)
    return folder


@pytest.fixture
def bench(inputs, tmp_path, monkeypatch):
    """The working directory has a link to each input."""
    for path in inputs.iterdir():
        (tmp_path / path.name).symlink_to(path)
    monkeypatch.chdir(tmp_path)
    return tmp_path
