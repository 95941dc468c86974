#!/usr/bin/env bash
# Keyword spotting. Up to stage 7: the graphical model of Wöllmer et al. against their baseline.
# From stage 8, which needs none of those: spotting with and without an LM against searching a
# transcript, for a GMM and for wav2vec2.
#
#   --corpus DIR       The GMM's: speechocean762, or LibriSpeech's folder with train-clean-5/.
#   --ctc-corpus DIR   speechocean762, for wav2vec2, which was trained on LibriSpeech's readers.
#   --lm FILE          An ARPA model in upper case.
#   --dev DIR          For LibriSpeech: a data directory to tune on, if there is no dev-clean-2/.
default_corpus=$(dirname "$0")/../../../shared/corpora/speechocean762
ctc_corpus=$default_corpus own_paths=ctc_corpus
# shellcheck source=local/comparison.sh
. "$(dirname "$0")/../../local/comparison.sh"

export PYTHONPATH=$root/local${PYTHONPATH:+:$PYTHONPATH}
lexicon=data/local/dict/lexicon.txt
wav2vec2=facebook/wav2vec2-base-960h

if stage 0 "Data, features and a triphone system to align with"; then
  prepare_corpus
  prepare_system tri1
fi

if stage 1 "Phone segments, word times and keywords"; then
  for set in train dev test; do
    kjuicer align "${jobs[@]}" --retry-beam 200 "data/$set" data/lang exp/tri1 "exp/ali_$set"
  done
  # The paper's phones have three states, and do not know their place in the word.
  kjuicer prepare-lang --position-dependent-phones false --num-sil-states 3 \
    data/local/dict "<UNK>" data/local/lang_plain data/lang_plain
  python "$recipe/local/draw_keywords.py" data "$lexicon" data/local/keywords
fi

if stage 2 "The graphical model's monophones: fixed segments, then embedded"; then
  inputs=(data/train data/lang_plain exp/ali_train/phones.ctm)
  kjuicer train-phones "${jobs[@]}" --mixtures 16 "${inputs[@]}" exp/mono16
  kjuicer train-phones "${jobs[@]}" --mixtures 32 --init-dir exp/mono16 "${inputs[@]}" exp/mono32
fi

if stage 3 "The baseline's cross-word triphones"; then
  leaves=500
  for size in 16 32; do
    kjuicer train deltas "${jobs[@]}" --power 0 --cluster-thresh 0 --num-iters 25 \
      --realign-iters "10 20" "$leaves" $((leaves * size)) \
      data/train data/lang_plain exp/mono16 "exp/tri$size"
  done
fi

if stage 4 "The development set: each acoustic model with each kind of garbage"; then
  for model in mono32 tri32; do
    for garbage in bigram loop; do
      kjuicer spot "${jobs[@]}" --keywords data/local/keywords/dev.txt --lexicon "$lexicon" \
        --garbage "$garbage" --threshold 0 "exp/$model" data/dev "exp/dev/${model}_$garbage"
    done
  done
fi

if stage 5 "The test set: both systems at each trade-off"; then
  for size in 16 32; do
    for system in "mono$size bigram" "tri$size loop"; do
      read -r model garbage <<<"$system"
      for a in 0 1 2 3 5 10; do
        kjuicer spot "${jobs[@]}" --keywords data/local/keywords/test.txt --lexicon "$lexicon" \
          --garbage "$garbage" --trade-off "$a" --threshold 0 \
          "exp/$model" data/test "exp/test/${model}_${garbage}_a$a"
      done
    done
  done
  kjuicer spot "${jobs[@]}" --keywords data/local/keywords/unseen.txt --lexicon "$lexicon" \
    --threshold 0 exp/mono32 data/test exp/test/mono32_unseen
fi

if stage 6 "The test set: pocketsphinx, if it is installed"; then
  if python -c "import pocketsphinx" 2>/dev/null; then
    python "$recipe/local/run_sphinx.py" data/local/keywords/test.txt \
      "$lexicon" data/test exp/test/pocketsphinx
  fi
fi

# score SET OPTION_OR_FOLDER...: evaluates folders of exp/SET.
score() {
  (cd "exp/$1" && kjuicer score-spots --ref-ctm "../ali_$1/words.ctm" "../../data/$1" "${@:2}")
}

if stage 7 "The paper's comparison, on the standard output, and exp/test/roc.png"; then
  cat <<END
# The graphical model against its baseline, on $kind

\`monoN_bigram\` is the paper's graphical model with N mixtures, and
\`triN_loop\` its baseline. \`_a0\` is the trade-off 0. Word times come from forced alignment.
END
  for size in 16 32; do
    printf '\n## Test set, %s mixtures\n\n' "$size"
    python "$recipe/local/operating_points.py" data/test exp/test/{"mono${size}_bigram","tri${size}_loop"}
    echo
    score test {"tri${size}_loop","mono${size}_bigram"}_a0
  done
  if [ -e exp/test/pocketsphinx/hits.ctm ]; then
    printf '\n## Test set, with pocketsphinx\n\n%s\n\n![ROC curves](roc.png)\n\n' \
      "Its acoustic model is its own, for US English, and has not seen this corpus."
    score test --compare-at 1 --plot roc.png pocketsphinx {mono{16,32}_bigram,tri{16,32}_loop}_a0
  fi
  printf '\n## Test set, keywords that the training set never says\n\n'
  score test mono32_unseen
  printf '\n## Development set: the acoustic model and the garbage, one at a time\n\n'
  score dev mono32_{bigram,loop} tri32_{bigram,loop}
fi

[ "$stop_stage" -ge 8 ] || exit 0
if [ ! -e "$lm" ]; then
  [ "$stage" -lt 8 ] || die "there is no $lm; give --lm FILE, an ARPA model in upper case"
  echo "Leaving out the stages from 8, which need --lm" >&2
  exit 0
fi

# exp/GMM and exp/wav2vec2 each get the sets dev and test, and the files of hold_out.py in words/.
# For each set, SET.ctm has the true words, and METHOD_SET what each method finds.
folders=(exp/GMM)
if [ -d "$ctc_corpus" ] && python -c "import importlib.metadata as m; m.version('transformers')" 2>/dev/null; then
  folders+=(exp/wav2vec2)
else
  echo "Leaving out wav2vec2, which needs --ctc-corpus and the extra huggingface" >&2
fi
has_ctc() { [ ${#folders[@]} = 2 ]; }

# draw FOLDER LEAST_PHONES LEXICON
draw() {
  python "$recipe/local/hold_out.py" "$2" "$1/dev" "$1/test" "$3" "$lm" "$1/words"
  kjuicer compile-lm "$1/words/lm.arpa" "$1/words/compiled.lm"
  rm "$1/words/lm.arpa"
}

prepare_ctc() {
  local here=exp/wav2vec2 file set
  need_cmudict
  python "$root/local/prepare_speechocean762.py" "$ctc_corpus" $here/data
  ln -sfn data/test $here/test
  mkdir -p $here/dev
  for file in wav.scp text utt2spk; do # The network is slow, so dev is two utterances in five.
    awk 'NR % 5 == 0 || NR % 5 == 3' $here/data/dev/$file >$here/dev/$file
  done
  draw $here 3 $here/data/local/dict/lexicon.txt # With 4, there are under 1,000 occurrences.
  for set in dev test; do
    [ ! -e $here/$set.ark ] || continue
    python "$recipe/local/posteriors.py" $wav2vec2 $here/$set |
      kjuicer copy-feats ark:- ark:$here/$set.part
    mv $here/$set.part $here/$set.ark
  done
}

# spot_with FOLDER METHOD SET OPTION... MODEL: dev gives a calibration, and test takes it.
spot_with() {
  local folder=$1 hits=$1/$2_$3 fitted=$1/$2.json
  local search=(kjuicer spot "${jobs[@]}" --threshold 0 "${@:4}" "$folder/$3" "$hits")
  if [ "$3" = test ]; then
    "${search[@]}" --calibration "$fitted"
  else
    "${search[@]}"
    kjuicer calibrate-spots --update --ref-ctm "$folder/dev.ctm" "$folder/dev" "$hits" "$fitted"
  fi
}

# search_gmm SET: the transcript and spot --lm share the weights that have the least WER on dev,
# and beams that are narrower than usual, to save time.
search_gmm() {
  local here=exp/GMM best=exp/tri2/decode_keywords/scoring_kaldi/wer_details
  local words=(--keywords "$here/words/keywords.txt" --lexicon "$here/words/lexicon.txt")
  local with_lm=(--lm "$here/words/compiled.lm" --beam 11 --max-active 3000)
  with_lm+=(--acoustic-scale "$(awk '{ print 1 / $1 }' $best/lmwt)" --word-penalty "$(cat $best/wip)")
  kjuicer align "${jobs[@]}" --retry-beam 200 "$here/$1" data/lang exp/tri2 "$here/ali_$1"
  cp "$here/ali_$1/words.ctm" "$here/$1.ctm"
  kjuicer transcribe "${with_lm[@]}" --format ctm --output "$here/transcript_$1.ctm" \
    exp/tri2 "$here/graph" "$here/$1"
  spot_with "$here" lm "$1" "${words[@]}" "${with_lm[@]}" exp/tri2
  spot_with "$here" phones "$1" "${words[@]}" exp/tri2
}

# search_ctc SET: the transcript gets the beams of spot --lm. Without an LM the beams are narrower
# than usual, since so long a list of keywords would give lattices that take minutes.
search_ctc() {
  local here=exp/wav2vec2
  local scores=(--posteriors "$here/$1.ark") words=(--keywords "$here/words/words.txt")
  local with_lm=(--lm "$here/words/compiled.lm" --beam 16 --lattice-beam 12 --max-active 200)
  kjuicer align "${jobs[@]}" "${scores[@]}" "$here/$1" "$wav2vec2" "$here/ali_$1"
  cp "$here/ali_$1/words.ctm" "$here/$1.ctm"
  kjuicer transcribe "${scores[@]}" "${with_lm[@]}" --format ctm \
    --output "$here/transcript_$1.ctm" "$wav2vec2" "$here/$1"
  spot_with "$here" lm "$1" "${scores[@]}" "${words[@]}" "${with_lm[@]}" "$wav2vec2"
  spot_with "$here" phones "$1" "${scores[@]}" "${words[@]}" --beam 20 --lattice-beam 10 "$wav2vec2"
}

if stage 8 "An LDA+MLLT system, its keywords, and a graph for its transcripts"; then
  prepare_corpus
  prepare_system tri2
  mkdir -p exp/GMM
  ln -sfn "../../data/$dev" exp/GMM/dev
  ln -sfn ../../data/test exp/GMM/test
  draw exp/GMM 4 "$lexicon" # By sound alone, a shorter word is mostly heard inside other words.
  # A word that the LM lacks cannot be heard, so the graph may have the whole lexicon.
  kjuicer mkgraph --dynamic data/lang exp/tri2 exp/GMM/graph
fi

if stage 9 "The GMM on dev"; then
  kjuicer decode "${jobs[@]}" --lm exp/GMM/words/compiled.lm \
    exp/GMM/graph exp/GMM/dev exp/tri2/decode_keywords >&2
  search_gmm dev
fi

if stage 10 "wav2vec2's data, keywords and posteriors"; then
  ! has_ctc || prepare_ctc
fi

if stage 11 "wav2vec2 on dev"; then
  ! has_ctc || search_ctc dev
fi

if stage 12 "The GMM on test"; then
  search_gmm test
fi

if stage 13 "wav2vec2 on test"; then
  ! has_ctc || search_ctc test
fi

if stage 14 "The results, on the standard output, and exp/*/reliability.png"; then
  python "$recipe/local/compare.py" "${folders[@]}"
  for here in "${folders[@]}"; do
    printf '\n%s:\n' "${here#exp/}"
    (cd "$here" && kjuicer score-spots --ref-ctm test.ctm --reliability reliability.png \
      test phones_test lm_test) | sed -n '/Calibration error/,$p'
  done
fi
