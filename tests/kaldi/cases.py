"""Calls of each program that has the name of one of Kaldi's, as Kaldi's scripts make them.

The inputs are those of conftest.py. An output is named `@` and an ending, which says how it is
compared: `.lat` and `.chain` by words, `.timed` by words and frames, `.fst` by equivalence, the rest
as text. With no `@`, standard output is compared. A last word `~N` is the tolerance of numbers.
"""

# ruff: noqa: E501

MODEL = "exp/tri1/final.mdl"
GMM = f"{MODEL} exp/tri1/graph/HCLG.fst"
SEARCH = "--max-active=7000 --beam=20 --lattice-beam=6 --acoustic-scale=0.1 --allow-partial=true"
CHAIN = "exp/chain/final.mdl exp/chain/graph/HCLG.fst"
CHAIN_SEARCH = "--acoustic-scale=1.0 --frame-subsampling-factor=3 --beam=15 --lattice-beam=8"
CONTEXTS = "--extra-left-context=0 --extra-right-context=0 --extra-left-context-initial=-1"
WORDS = "data/lang/words.txt"
BOUNDARY = f"data/lang/phones/word_boundary.int {MODEL}"
LEXICON = f"data/lang/phones/align_lexicon.int {MODEL}"
IVECTORS = "--config=ivector.conf ark:small/spk2utt ark:online.ark ark,t:@"

# Kaldi's solver of i-vectors stops after 15 steps, which amplifies rounding.
FEATURES = f"""
compute-mfcc-feats --verbose=2 --config=conf/mfcc.conf scp,p:wav.scp ark,t:@ ~0.01
compute-mfcc-feats --config=conf/mfcc_hires.conf --write-utt2dur=ark,t:@.dur scp:wav.scp ark,t:@ ~0.01
compute-mfcc-feats --dither=0 --snip-edges=false --subtract-mean --htk-compat scp:wav.scp ark,t:@ ~0.01
compute-mfcc-feats --dither=0 --utt2spk=ark:small/utt2spk --vtln-map=ark:spk2warp scp:wav.scp ark,t:@ ~0.01
compute-mfcc-feats --dither=0 --min-duration=3.9 --channel=0 scp:wav.scp ark,t:@ ~0.01
compute-fbank-feats --dither=0 --num-mel-bins=40 scp:wav.scp ark,t:@ ~0.01
compute-fbank-feats --dither=0 --sample-frequency=8000 --allow-downsample scp:wav.scp ark,t:@ ~0.01
compute-plp-feats --dither=0 scp:wav.scp ark,t:@ ~0.01
compute-kaldi-pitch-feats scp:wav.scp ark,t:@.pitch ~0.01
process-kaldi-pitch-feats --delta-pitch-noise-stddev=0 ark:pitch.ark ark,t:@ ~0.001
compute-and-process-kaldi-pitch-feats --delta-pitch-noise-stddev=0 scp:wav.scp ark,t:@ ~0.01
extract-segments scp,p:wav.scp segments ark:@.wavs
wav-to-duration --read-entire-file=true scp:wav.scp ark,t:@
copy-feats --compress=true --write-num-frames=ark,t:@.frames ark:mfcc.ark ark:@.feats ~0.001
feat-to-dim ark:mfcc.ark -
feat-to-len scp:small/feats.scp ark,t:@
paste-feats --length-tolerance=2 ark:mfcc.ark ark:pitch.ark ark,t:@
concat-feats --binary=false exp/tri2/final.mat exp/tri3/final.mat @
add-deltas ark:mfcc.ark ark,t:@
add-deltas --delta-order=3 --delta-window=3 ark:mfcc.ark ark,t:@
splice-feats --left-context=3 --right-context=2 ark:mfcc.ark ark,t:@
transform-feats exp/tri2/final.mat ark:spliced.ark ark,t:@
compute-cmvn-stats --spk2utt=ark:small/spk2utt scp:small/feats.scp ark,t:@ ~0.01
compute-cmvn-stats --binary=false ark:mfcc.ark @ ~0.01
apply-cmvn --norm-vars=true --utt2spk=ark:small/utt2spk scp:small/cmvn.scp ark:mfcc.ark ark,t:@
apply-cmvn --norm-means=false global.cmvn ark:mfcc.ark ark,t:@
apply-cmvn-online --cmn-window=200 global.cmvn ark:mfcc.ark ark,t:@
apply-cmvn-online --spk2utt=ark:small/spk2utt global.cmvn ark:mfcc.ark ark,t:@
ivector-extract-online2 {IVECTORS} ~0.05
ivector-extract-online2 --repeat=true --max-count=10 {IVECTORS} ~0.05
ivector-extract-online2 --greedy-ivector-extractor=true {IVECTORS} ~0.05
ivector-extract-online2 --use-most-recent-ivector=true {IVECTORS} ~0.05
"""

MODELS = f"""
gmm-info {MODEL}
am-info exp/chain/final.mdl
tree-info exp/chain/tree
gmm-compute-likes {MODEL} ark:deltas.ark ark,t:@.first ~0.01
nnet3-compute --use-gpu=no --frame-subsampling-factor=3 exp/chain/final.mdl ark:hires/normal.ark ark,t:@.first ~0.001
ali-to-pdf {MODEL} ark:ali.ark ark,t:@
ali-to-phones {MODEL} ark:ali.ark ark,t:@
ali-to-phones --per-frame=true {MODEL} ark:ali.ark ark,t:@
ali-to-phones --write-lengths=true {MODEL} ark:ali.ark ark,t:@
ali-to-phones --ctm-output --frame-shift=0.03 {MODEL} ark:ali.ark @
"""

DECODERS = f"""
gmm-latgen-faster {SEARCH} --word-symbol-table={WORDS} {GMM} ark:deltas.ark ark:@.lat ark,t:@.words ark,t:@.ali
gmm-latgen-faster {SEARCH} --determinize-lattice=false {GMM} ark:deltas.ark ark:@.lat
gmm-latgen-faster-parallel --num-threads=2 {SEARCH} {GMM} ark:deltas.ark ark:@.lat
latgen-faster-mapped {SEARCH} --minimize=true {GMM} ark:likes.ark ark:@.lat
latgen-faster-mapped {SEARCH} --word-determinize=false {GMM} ark:likes.ark ark:@.lat
latgen-faster-mapped {SEARCH} --word-determinize=false --phone-determinize=false {GMM} ark:likes.ark ark:@.lat
latgen-faster-mapped-parallel --num-threads=2 {SEARCH} {GMM} ark:likes.ark ark:@.lat
nnet3-latgen-faster {CHAIN_SEARCH} {CONTEXTS} --frames-per-chunk=50 --minimize=false {CHAIN} ark:hires/normal.ark ark:@.chain ark,t:@.words
nnet3-latgen-faster {CHAIN_SEARCH} --minimize=true {CHAIN} ark:hires/normal.ark ark:@.chain
nnet3-latgen-faster-parallel --num-threads=2 {CHAIN_SEARCH} {CHAIN} ark:hires/normal.ark ark:@.chain
nnet3-latgen-faster-batch --use-gpu=no --num-threads=2 {CHAIN_SEARCH} {CHAIN} ark:hires/normal.ark ark:@.chain
online2-wav-nnet3-latgen-faster --online=false --do-endpointing=false --config=online.conf {CHAIN_SEARCH} {CHAIN} ark:small/spk2utt scp:wav.scp ark:@.chain
online2-wav-nnet3-latgen-faster --word-determinize=false --config=online.conf {CHAIN_SEARCH} {CHAIN} ark:small/spk2utt scp:wav.scp ark:@.chain
"""

LATTICES = f"""
lattice-copy ark:in.lat ark:@.timed
lattice-copy --write-compact=false ark:in.lat ark:@.lat
lattice-copy --include=one.key ark:in.lat ark,t:@.lat
lattice-scale --inv-acoustic-scale=12 ark:in.lat ark:@.lat
lattice-scale --acoustic-scale=0.5 --lm-scale=2 --acoustic2lm-scale=0.1 ark:in.lat ark:@.lat
lattice-add-penalty --word-ins-penalty=0.5 ark:in.lat ark:@.lat
lattice-prune --inv-acoustic-scale=10 --beam=3 ark:in.lat ark:@.lat
lattice-1best --lm-scale=10 --word-ins-penalty=0.5 ark:in.lat ark:@.timed
lattice-best-path --lm-scale=12 --word-symbol-table={WORDS} ark:in.lat ark,t:@.words ark,t:@.ali
lattice-to-nbest --acoustic-scale=0.1 --n=2 ark:in.lat ark:@.lat
nbest-to-linear ark:best.lat ark,t:@.ali ark,t:@.words ark,t:@.graph ark,t:@.acoustic ~0.01
linear-to-nbest ark:ali.ark ark:words.int ark:graph.cost ark:acoustic.cost ark:@.lat
nbest-to-ctm --frame-shift=0.03 --print-silence=true ark:best.aligned @
nbest-to-prons {MODEL} ark:best.aligned @
lattice-determinize-pruned --acoustic-scale=0.1 --beam=6 ark:raw.lat ark:@.lat
lattice-determinize-pruned --acoustic-scale=0.1 --beam=6 --minimize=true ark:raw.lat ark:@.lat
lattice-determinize-pruned --acoustic-scale=0.1 --write-compact=false ark:raw.lat ark:@.lat
lattice-align-words --max-expand=10.0 {BOUNDARY} ark:in.lat ark:@.timed
lattice-align-words --silence-label=1 --test=true {BOUNDARY} ark:best.lat ark:@.timed
lattice-align-words-lexicon --max-expand=10.0 {LEXICON} ark:in.lat ark:@.timed
lattice-align-words-lexicon --output-error-lats=true --output-if-empty=true {LEXICON} ark:best.lat ark:@.timed
lattice-depth ark:in.lat ark,t:@
lattice-depth-per-frame ark:in.lat ark,t:@
lattice-oracle --word-symbol-table={WORDS} ark:in.lat ark:words.int ark,t:@.words ark,t:@.errors
lattice-oracle ark:in.lat ark:reference.int ark:/dev/null ark,t:@.errors
lattice-mbr-decode --acoustic-scale=0.1 ark:in.lat ark,t:@.words ark,t:@.risk ~0.01
lattice-to-ctm-conf --inv-acoustic-scale=10 --decode-mbr=true ark:in.aligned @ ~0.011
lattice-to-ctm-conf --inv-acoustic-scale=10 --decode-mbr=false ark:in.aligned ark:words.int @ ~0.011
lattice-to-post --acoustic-scale=0.1 ark:in.lat ark,t:@ ~0.001
lattice-lmrescore --lm-scale=-1.0 ark:in.lat G.fst ark:@.lat
lattice-lmrescore --lm-scale=1.0 ark:in.lat Gtg.fst ark:@.lat
lattice-lmrescore --lm-scale=-1.0 ark:raw.lat G.fst ark:@.lat
lattice-lmrescore-const-arpa --lm-scale=1.0 ark:in.lat data/lang_tg/G.carpa ark:@.lat
lattice-lmrescore-const-arpa --lm-scale=0.5 ark:raw.lat data/lang_tg/G.carpa ark:@.lat
"""

SCORING = """
compute-wer --text --mode=present ark:small/text ark,p:hypothesis
compute-wer --text --mode=present ark:small/text ark,p:partial
compute-wer --text --mode=all ark:small/text ark:partial
compute-wer-bootci --mode=present ark:small/text ark:small/text
align-text --special-symbol=EMPTY ark:small/text ark:hypothesis ark,t:@
"""

FSTS = f"""
arpa2fst --disambig-symbol=#0 --read-symbol-table={WORDS} data/train.3g.arpa @.fst
fstcompile small.txt @.fst
fstprint small.fst
fstprint --isymbols={WORDS} --osymbols={WORDS} data/lang/G.fst
fstarcsort --sort_type=olabel small.fst @.fst
fstproject --project_type=output small.fst @.fst
fstrmepsilon small.fst @.fst
fsttopsort small.fst @.fst
fstcompose data/lang/L_disambig.fst data/lang/G.fst @.fst
fsttablecompose data/lang/L_disambig.fst data/lang/G.fst @.fst
fstdeterminizestar --use-log=true LG.fst @.fst
fstisstochastic data/lang_tg/G.fst
fstisstochastic --test-in-log=false small.fst
"""

# Kaldi fails on each of these, and so must we.
FAILURES = f"""
compute-mfcc-feats --sample-frequency=8000 scp:wav.scp ark:@
compute-mfcc-feats --no-such-option=1 scp:wav.scp ark:@
copy-feats ark:cut.ark ark:@
copy-feats ark:empty ark:@
apply-cmvn --utt2spk=ark:small/utt2spk scp:hires/cmvn.scp ark:mfcc.ark ark:@
transform-feats exp/tri2/final.mat ark:mfcc.ark ark:@
gmm-latgen-faster {GMM} ark:mfcc.ark ark:@
gmm-latgen-faster {GMM} ark:empty ark:@
gmm-info absent.mdl
lattice-best-path ark:empty ark:@
lattice-copy ark:cut.lat ark:@
lattice-scale ark:in.lat
compute-wer --text --mode=strict ark:small/text ark:partial
compute-wer --text --mode=present ark:small/text ark,p:repeated
fstcompile words.int @
"""


def lines(*tables):
    return [line for table in tables for line in table.splitlines() if line]


CASES = lines(FEATURES, MODELS, DECODERS, LATTICES, SCORING, FSTS)
