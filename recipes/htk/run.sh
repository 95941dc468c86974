#!/usr/bin/env bash
# Aligns and decodes AN4's test audio with a model that HTK trained on other speech.
#
#   --corpus DIR          AN4, with etc/ and wav/.
#   --model DIR           Prosodylab-Aligner's English model, with macros and hmmdefs.
#   --reference-ctm FILE  Another system's word times for the test set, to compare with.
shared=$(dirname "$0")/../../../shared
corpus=$shared/corpora/an4
model=$shared/htk/prosodylab-eng
reference_ctm=$shared/kaldi/an4/expected/tri1/best.ctm
[ -e "$reference_ctm" ] || reference_ctm=
own_paths="model reference_ctm"
# shellcheck source=local/recipe.sh
. "$(dirname "$0")/../../local/recipe.sh"

if stage 0 "Data and dictionaries"; then
  need_cmudict
  python "$root/local/prepare_an4.py" "$corpus" data
  PYTHONPATH=$root/local:$PYTHONPATH python "$recipe/local/dictionaries.py" "$corpus" data
  # The model has heard none of AN4, so every eighth training utterance serves for tuning.
  mkdir -p data/dev
  for file in wav.scp text utt2spk; do
    awk 'NR % 8 == 0' "data/train/$file" >"data/dev/$file"
  done
fi

if stage 1 "Import the model"; then
  [ -e "$model/hmmdefs" ] || die "$model has no hmmdefs; give the model's folder with --model"
  for system in cmudict shuffled; do
    kjuicer import-htk --dictionary "data/local/$system.dic" --htk-config "$recipe/conf/hcopy.conf" \
      "$model/macros" "$model/hmmdefs" "exp/$system"
  done
fi

if stage 2 "Features"; then
  for set in dev test; do
    kjuicer make-features "${jobs[@]}" --feature-config exp/cmudict/conf/htk.conf "data/$set"
  done
fi

if stage 3 "Align"; then
  kjuicer align "${jobs[@]}" data/test exp/cmudict/lang exp/cmudict exp/cmudict_ali
fi

if stage 4 "Decode, with the LM weight and penalty that are best on dev"; then
  for system in exp/cmudict exp/shuffled; do
    kjuicer format-lm "$system/lang" data/local/lm.arpa data/local/dict/lexicon.txt "$system/lang"
    kjuicer mkgraph --transition-scale 0.1 "$system/lang" "$system" "$system/graph"
    for set in dev test; do
      kjuicer decode "${jobs[@]}" --skip-scoring true \
        "$system/graph" "data/$set" "$system/decode_$set"
    done
    kjuicer score --min-lmwt 5 --max-lmwt 30 --word-ins-penalty 0.0,1.0,2.0,4.0,8.0 \
      data/dev "$system/graph" "$system/decode_dev" >&2
    best=$system/decode_dev/scoring_kaldi/wer_details
    kjuicer score --min-lmwt "$(cat "$best/lmwt")" --max-lmwt "$(cat "$best/lmwt")" \
      --word-ins-penalty "$(cat "$best/wip")" data/test "$system/graph" "$system/decode_test" >&2
  done
fi

print_results
if [ -n "$reference_ctm" ] && [ -e exp/cmudict_ali/words.ctm ]; then
  python "$recipe/local/boundaries.py" "$reference_ctm" exp/cmudict_ali/words.ctm
fi
