# shellcheck shell=bash disable=SC2034
# What the recipes that compare systems share, on top of recipe.sh. They run on either corpus:
#
#   $kind     an4 or speechocean762.
#   $train    The set under data/ to train on.
#   $dev      The set to choose settings on. AN4 has none, so it is held out of data/train.
#   $sizes    The leaves and Gaussians of a triphone system.
corpus=$(dirname "${BASH_SOURCE[0]}")/../../shared/corpora/an4
# shellcheck source=local/recipe.sh
. "$(dirname "${BASH_SOURCE[0]}")/recipe.sh"

if [ -d "$corpus/etc" ] && [ -d "$corpus/wav" ]; then
  kind=an4 train=train_rest dev=train_held sizes=(300 2400)
elif [ -d "$corpus/train" ] && [ -d "$corpus/test" ]; then
  kind=speechocean762 train=train dev=bench sizes=(1000 8000)
else
  die "$corpus is neither AN4 (etc/, wav/) nor speechocean762 (train/, test/); give --corpus DIR"
fi
if [ -e data/local/kind ] && [ "$(cat data/local/kind)" != "$kind" ]; then
  die "$PWD holds a run on $(cat data/local/kind); give another --dir for $kind"
fi

# corpus_stage NUMBER FILE: runs a stage of the corpus's own recipe, unless it has made FILE.
corpus_stage() {
  [ -e "$2" ] || "$root/recipes/$kind/run.sh" --corpus "$corpus" --dir "$PWD" "${jobs[@]}" \
    --stage "$1" --stop-stage "$1" >&2
}

# subset_speakers FROM TO CONDITION: keeps the speakers whose number, NR, meets an awk condition.
subset_speakers() {
  local file name
  rm -rf "$2" && mkdir -p "$2"
  awk "$3" "$1/spk2utt" >"$2/spk2utt"
  for file in "$1"/*; do
    name=${file##*/}
    case $name in
      spk2utt) ;;
      conf | frame_shift) cp -R "$file" "$2/" ;;
      *.scp | spk2* | utt2* | text)
        awk 'NR == FNR { for (i = 1; i <= NF; i++) kept[$i]; next } $1 in kept' \
          "$2/spk2utt" "$file" >"$2/$name"
        ;;
    esac
  done
}

# Makes data/{$train,$dev,test} with MFCC, data/lang and data/lang_test. What exists is kept.
prepare_corpus() {
  corpus_stage 0 data/local/dict/lexicon.txt
  echo "$kind" >data/local/kind
  corpus_stage 1 data/lang_test/G.fst
  if [ "$kind" = an4 ]; then
    corpus_stage 2 data/test/feats.scp
    subset_speakers data/train "data/$train" "NR % 7 != 0"
    subset_speakers data/train "data/$dev" "NR % 7 == 0"
  else
    corpus_stage 2 data/bench/feats.scp
  fi
}

# prepare_system mono|tri1: the corpus's own exp/NAME and its graph, from all of data/train.
prepare_system() {
  corpus_stage 3 exp/mono/graph/HCLG.fst
  [ "$1" = mono ] || corpus_stage 4 exp/tri1/graph/HCLG.fst
}

# decode_both GRAPH_DIR DATA_ROOT MODEL_DIR [OPTION...]: decodes DATA_ROOT/$dev and DATA_ROOT/test
# into MODEL_DIR/decode_dev and MODEL_DIR/decode_test.
decode_both() {
  kjuicer decode "${jobs[@]}" "${@:4}" "$1" "$2/$dev" "$3/decode_dev" >&2
  kjuicer decode "${jobs[@]}" "${@:4}" "$1" "$2/test" "$3/decode_test" >&2
}

# compare BASELINE SYSTEM...: each names the scored decodes NAME_dev and NAME_test, as in
# exp/tri1/decode. Prints each test WER at the weights that are best on dev, and its difference
# from the baseline's, with an interval by speaker. local/comparison_table.sh makes a table of them.
compare() {
  python "$root/local/compare_systems.py" data/test/utt2spk "$@"
}
