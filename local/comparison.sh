# shellcheck shell=bash disable=SC2034
# What the recipes that compare systems share, on top of recipe.sh. --corpus sets:
#
#   $kind       librispeech, speechocean762 or an4; or one that the recipe's own_kind prints.
#   $train      The set under data/ to train on.
#   $dev        The set to choose settings on. AN4 has none, so it is held out of data/train.
#   $sizes      The leaves and Gaussians of a triphone system.
#   $lm_options What kjuicer decode needs with a graph from make_graph.
#
# Only LibriSpeech's data/test is large enough for a fair test. It has the five women and five men of
# train-clean-5 who say least, 11,081 words. Its dev is dev-clean-2, or else --dev, and its LM is --lm.
# Recipes that are given the same --dir share the data and the systems of prepare_system.
shared=$(dirname "${BASH_SOURCE[0]}")/../../shared
corpus=${default_corpus:-$shared/corpora/an4}
dev=$shared/corpora/librispeech/dev
lm=$shared/lm/en-us.3g.arpa.gz
own_paths="dev lm ${own_paths:-}"
# shellcheck source=local/recipe.sh
. "$(dirname "${BASH_SOURCE[0]}")/recipe.sh"

lm_options=()
if [ -d "$corpus/train-clean-5" ]; then
  dev_source=$dev lm_options=(--lm data/local/compiled.lm)
  kind=librispeech train=train dev=dev sizes=(2000 10000)
elif [ -d "$corpus/etc" ] && [ -d "$corpus/wav" ]; then
  kind=an4 train=train_rest dev=train_held sizes=(300 2400)
elif [ -d "$corpus/train" ] && [ -d "$corpus/test" ]; then
  kind=speechocean762 train=train dev=bench sizes=(1000 8000)
elif ! kind=$(own_kind 2>/dev/null); then
  die "$corpus is not LibriSpeech (train-clean-5/), AN4 (etc/, wav/) or speechocean762" \
    "(train/, test/); see --help"
fi
if [ -e data/local/kind ] && [ "$(cat data/local/kind)" != "$kind" ]; then
  die "$PWD holds a run on $(cat data/local/kind); give another --dir for $kind"
fi

# The recipe that trains the usual systems on this corpus.
corpus_recipe=$root/recipes/${kind/librispeech/mini_librispeech}

# corpus_stage NUMBER FILE: runs a stage of the corpus's own recipe, unless it has made FILE.
corpus_stage() {
  [ -e "$2" ] || "$corpus_recipe/run.sh" --corpus "$corpus" --dir "$PWD" "${jobs[@]}" \
    ${dev_source:+--lm "$lm"} --stage "$1" --stop-stage "$1" >&2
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

prepare_librispeech() {
  if [ ! -e data/local/dict/lexicon.txt ]; then
    [ -e "$lm" ] || die "there is no $lm; give --lm FILE, an ARPA model in upper case"
    need_cmudict
    python "$root/local/prepare_librispeech.py" --lm "$lm" --dev "$dev_source" --hold-out 5 \
      "$corpus" data
  fi
  [ -e data/test/text ] || die "$PWD holds a run that trains on all readers; give another --dir"
  echo "$kind" >data/local/kind
  corpus_stage 2 data/local/compiled.lm
  corpus_stage 3 data/dev/cmvn.scp
  [ -e data/test/cmvn.scp ] ||
    kjuicer make-features "${jobs[@]}" --mfcc-config "$corpus_recipe/conf/mfcc.conf" data/test
}

# Makes data/{$train,$dev,test} with MFCC, data/lang and the LM. What exists is kept.
prepare_corpus() {
  if [ "$kind" = librispeech ]; then
    prepare_librispeech
    return
  fi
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

# prepare_system mono|tri1|tri2|tri3: the corpus's own exp/NAME and those before it, from all of
# data/train. What exists is kept.
prepare_system() {
  local number=3 made=graph/HCLG.fst name
  [ "$kind" != librispeech ] || number=4 made=final.mdl
  for name in mono tri1 tri2 tri3; do
    corpus_stage $((number++)) "exp/$name/$made"
    [ "$name" != "$1" ] || break
  done
}

# make_graph MODEL_DIR: makes MODEL_DIR/graph. A large LM stays out of it, and is in $lm_options.
make_graph() {
  if [ "$kind" = librispeech ]; then
    kjuicer mkgraph --dynamic data/lang "$1" "$1/graph"
  else
    kjuicer mkgraph data/lang_test "$1" "$1/graph"
  fi
}

# compare BASELINE SYSTEM...: each names the scored decodes NAME_dev and NAME_test, as in
# exp/tri1/decode. Prints each test WER at the weights that are best on dev, and its difference
# from the baseline's, with an interval by speaker. local/comparison_table.sh makes a table of them.
compare() {
  python "$root/local/compare_systems.py" data/test/utt2spk "$@"
}
