#!/usr/bin/env bash
# Compares buried Markov models with HMMs on isolated words, which it cuts out of a corpus. It does
# so for monophones of one state, as in the paper, and for triphones.
#
#   --corpus DIR     LibriSpeech, AN4 or speechocean762. Only the first is enough for a fair test.
#   --dev DIR        For LibriSpeech: a data directory to tune on, if it has no dev-clean-2/.
#   --lm FILE        For LibriSpeech: an ARPA model in upper case, which gives the vocabulary.
# shellcheck source=local/comparison.sh
. "$(dirname "$0")/../../local/comparison.sh"
export PYTHONPATH=$root/local${PYTHONPATH:+:$PYTHONPATH}

words=data/words
# Each system, and the one that it is compared with.
pairs=(hmm: hmm_large:hmm bmm:hmm mmi_means:hmm hmm_mmi:mmi_means hmm_large_mmi:hmm_mmi)
pairs+=(bmm_mmi:mmi_means bmm_mmi:hmm_mmi bmm_mmi:hmm_large_mmi)
rows=()
for pair in "${pairs[@]}"; do rows+=("one/$pair"); done
rows+=(tri/hmm: tri/hmm_mmi:hmm tri/bmm_mmi:hmm_mmi)

# in_setting one|tri COMMAND OPTIONS SYSTEM...: runs a step on systems in exp/one or exp/tri.
in_setting() {
  local options systems=("${@:4}")
  read -ra options <<<"$3"
  kjuicer "$2" "${jobs[@]}" "${options[@]}" $words/train "$words/lang_$1" "${systems[@]/#/exp/$1/}"
}

# number_of WHAT SYSTEM
number_of() {
  kjuicer bmm-info "$2/final.mdl" | sed -n "s/^number of $1 //p"
}

# model_features SYSTEM SET: writes SYSTEM/SET.ark, which is what the system scores.
model_features() {
  local data=$words/$2
  kjuicer apply-cmvn --utt2spk="ark:$data/utt2spk" "scp:$data/cmvn.scp" "scp:$data/feats.scp" ark:- |
    if [ -e "$1/final.mat" ]; then
      kjuicer splice-feats ark:- ark:- | kjuicer transform-feats "$1/final.mat" ark:- "ark:$1/$2.ark"
    else
      kjuicer add-deltas --delta-order=1 ark:- "ark:$1/$2.ark"
    fi
}

# lexicon_graphs one|tri SET: for each lexicon of the set, a graph that takes one of its words.
lexicon_graphs() {
  local lexicon lang=$words/lang_one_word hmm=exp/$1/hmm
  rm -rf $lang && cp -R "$words/lang_$1" $lang
  for lexicon in "$words/$2"/lexicons/*.txt; do
    awk '{ print 0, 1, $1, $1 } END { print 1 }' "$lexicon" |
      kjuicer fstcompile --isymbols=$lang/words.txt --osymbols=$lang/words.txt >$lang/G.fst
    kjuicer mkgraph $lang "$hmm" "$hmm/graph_$2/$(basename "$lexicon" .txt)"
  done
}

if stage 0 "Isolated words, cut out by forced alignment"; then
  prepare_corpus
  prepare_system mono
  for set in "$train" "$dev" test; do
    kjuicer align "${jobs[@]}" --boost-silence 1.25 "data/$set" data/lang exp/mono "exp/cut/$set"
  done
  test_words=0
  [ "$kind" != librispeech ] || test_words=10000
  python "$recipe/local/cut_words.py" "$train" "$dev" test $test_words
  for set in train dev test; do
    kjuicer make-features "${jobs[@]}" --mfcc-config "$corpus_recipe/conf/mfcc.conf" $words/$set
  done
  kjuicer prepare-lang --sil-prob 0 $words/dict "<UNK>" $words/tmp $words/lang_tri
  kjuicer prepare-lang --sil-prob 0 --num-nonsil-states 1 --num-sil-states 1 \
    $words/dict "<UNK>" $words/tmp $words/lang_one
fi

if stage 1 "HMMs, from a flat start on the training words"; then
  kjuicer train mono "${jobs[@]}" --num-iters 12 --max-iter-inc 8 --totgauss 500 \
    --realign-iters "1 2 3 5 7 9 11" $words/train $words/lang_tri exp/words_mono
  schedule=("${jobs[@]}" --num-iters 16 --max-iter-inc 10 --realign-iters "6 12")
  phones=$(wc -l <$words/lang_one/phones/roots.int)
  # As in the paper: 48 Gaussians a phone, on 13 cepstra and their deltas.
  kjuicer train deltas "${schedule[@]}" --context-opts "--context-width=1 --central-position=0" \
    --delta-opts --delta-order=1 --power 0 $((phones)) $((48 * phones)) \
    $words/train $words/lang_one exp/words_mono exp/one/hmm
  in_setting one align "" hmm ali
  kjuicer train deltas "${schedule[@]}" 600 3000 \
    $words/train $words/lang_tri exp/words_mono exp/tri/deltas
  kjuicer train lda-mllt "${schedule[@]}" --mllt-iters "2 4 7" 600 3000 \
    $words/train $words/lang_tri exp/tri/deltas exp/tri/hmm
fi

if stage 2 "Buried Markov models, an HMM of as many parameters, and MMI training"; then
  # These links start with factors of 0, and only MMI trains them.
  links="--num-iters 0 --residuals --present --max-confusable inf --max-dependencies 2"
  mmi="--boost 0.05 --tau 100 --num-iters 6"
  in_setting one train-bmm "--num-iters 4" ali bmm
  in_setting one train-bmm "$links --future 10 --max-growth 0.5" ali links
  gaussians=$(($(number_of gaussians exp/one/hmm) * 3 / 2))
  in_setting one train-bmm "--num-iters 4 --max-dependencies 0 --num-gaussians $gaussians" ali hmm_large
  in_setting one make-denlats "--beam 9 --lattice-beam 5 --max-active 1500" hmm denlats
  in_setting one train-mmi "$mmi --update-flags m" ali denlats mmi_means
  in_setting one train-mmi "$mmi" ali denlats hmm_mmi
  in_setting one train-mmi "$mmi" hmm_large denlats hmm_large_mmi
  in_setting one train-mmi "$mmi" links denlats bmm_mmi

  mmi="--acwt 0.05 --boost 0.05 --tau 100 --num-iters 3"
  in_setting tri train-bmm "$links --past 8 --future 8 --max-growth 0.3" hmm links
  in_setting tri make-denlats "--acwt 0.05 --beam 8 --lattice-beam 6 --max-active 2000" hmm denlats
  in_setting tri train-mmi "$mmi" hmm denlats hmm_mmi
  in_setting tri train-mmi "$mmi" links denlats bmm_mmi
fi

if stage 3 "Recognition, with lexicons of 75, 150, 300 and 600 words"; then
  for setting in one tri; do
    hmm=exp/$setting/hmm
    mapfile -t models < <(printf '%s\n' "${rows[@]}" | sed -n "s|^\($setting/.*\):.*|exp/\1/final.mdl|p" | uniq)
    for set in dev test; do
      model_features $hmm $set
      lexicon_graphs $setting $set
      python "$recipe/local/recognize.py" $set $hmm/$set.ark $hmm/graph_$set "${models[@]}"
    done
  done
fi

if stage 4 "Results"; then
  python "$recipe/local/results.py" "${rows[@]/#/exp/}"
fi
