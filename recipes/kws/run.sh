#!/usr/bin/env bash
# Keyword spotting on speechocean762: the graphical model of Wöllmer et al. against their baseline.
#
#   --corpus DIR     The corpus, with train/ and test/.
corpus=$(dirname "$0")/../../../shared/corpora/speechocean762
# shellcheck source=local/recipe.sh
. "$(dirname "$0")/../../local/recipe.sh"

lexicon=data/local/dict/lexicon.txt
leaves=500
export PYTHONPATH=$root/local${PYTHONPATH:+:$PYTHONPATH}

if stage 0 "Data, features and a triphone system to align with"; then
  [ -e exp/tri1/final.mdl ] ||
    "$root/recipes/speechocean762/run.sh" --corpus "$corpus" --dir "$PWD" "${jobs[@]}" \
      --stop-stage 4 >&2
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

if stage 7 "RESULTS.md, on the standard output, and exp/test/roc.png"; then
  cat <<END
# Keyword spotting on speechocean762

Made by \`run.sh --stage 7\`. [docs/keyword-spotting.md](../../docs/keyword-spotting.md) defines the
measures, and discusses them. \`monoN_bigram\` is the paper's graphical model with N mixtures, and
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
