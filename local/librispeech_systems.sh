# shellcheck shell=bash
# What the recipes that study a method on Mini LibriSpeech share, on top of recipe.sh.
#
#   data/test    The five women and five men of train-clean-5 who say least: 11,429 words.
#   data/train   Its 18 other readers.
#   data/dev     dev-clean-2, or else --dev. Every setting is chosen on it.
#
# Recipes that are given the same --dir share these, and the systems in exp/.
shared=$(dirname "${BASH_SOURCE[0]}")/../../shared
corpus=
dev=$shared/corpora/librispeech/dev
lm=$shared/lm/en-us.3g.arpa.gz
own_paths="dev lm ${own_paths:-}"
# shellcheck source=local/recipe.sh
. "$(dirname "${BASH_SOURCE[0]}")/recipe.sh"

# base_stage NUMBER FILE: runs a stage of recipes/mini_librispeech, unless it has made FILE.
base_stage() {
  [ -e "$2" ] || "$root/recipes/mini_librispeech/run.sh" --lm "$lm" --dir "$PWD" "${jobs[@]}" \
    --stage "$1" --stop-stage "$1" >&2
}

# Makes the three sets with MFCC, data/lang, and the LM as data/local/compiled.lm.
prepare_corpus() {
  if [ ! -e data/local/dict/lexicon.txt ]; then
    [ -n "$corpus" ] || die "give --corpus DIR, the folder with train-clean-5/"
    [ -e "$lm" ] || die "there is no $lm; give --lm FILE, an ARPA model in upper case"
    need_cmudict
    python "$root/local/prepare_librispeech.py" --lm "$lm" --dev "$dev" --hold-out 5 "$corpus" data
  fi
  [ -e data/test/text ] || die "$PWD holds another recipe's data; give another --dir"
  base_stage 2 data/local/compiled.lm
  base_stage 3 data/dev/cmvn.scp
  [ -e data/test/cmvn.scp ] || kjuicer make-features "${jobs[@]}" \
    --mfcc-config "$root/recipes/mini_librispeech/conf/mfcc.conf" data/test
}

# prepare_system mono|tri1|tri2|tri3: trains exp/NAME, and the systems before it, if they are missing.
prepare_system() {
  base_stage 4 exp/mono_ali/ali.1.gz
  [ "$1" != mono ] || return 0
  base_stage 5 exp/tri1/final.mdl
  [ "$1" != tri1 ] || return 0
  base_stage 6 exp/tri2/final.mdl
  [ "$1" != tri2 ] || return 0
  base_stage 7 exp/tri3/final.mdl
}
