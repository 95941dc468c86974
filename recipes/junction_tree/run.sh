#!/usr/bin/env bash
# Rescores 10-best lists with pentaphones that are composed by a junction tree, and with the
# baselines of Sakti, Markov and Nakamura. See docs/junction-tree.md.
#
#   --corpus DIR     AN4 or speechocean762.
# shellcheck source=local/comparison.sh
. "$(dirname "$0")/../../local/comparison.sh"

if [ "$kind" = an4 ]; then
  attributes=gender gauss=5
else
  attributes=gender,age:18 gauss=10 dev=dev
fi
first=exp/jt/triphone/left1_right1
scoring=(--scoring-opts "--max-lmwt 25 --stats false")
alphas=0.1,0.2,0.3,0.5,0.7,1.0

# train_system NAME SOURCES
train_system() {
  kjuicer train-factored "${jobs[@]}" --sources "$2" --given "$attributes" \
    --gauss-per-state "$gauss" "data/$train" data/lang exp/mono "exp/jt/$1"
}

# best_setting DECODE_DIR FIELD: the LM weight (1) or the penalty (0) that is best there.
best_setting() {
  awk -F_ -v back="$2" '{ print $(NF - back) }' "$1/scoring_kaldi/best_wer"
}

# rescore dev|test MODEL NAME [OPTION...]: makes exp/jt/NAME_dev or exp/jt/NAME_test.
rescore() {
  local data=data/test acwt
  [ "$1" = test ] || data=data/$dev
  acwt=$(awk -v weight="$(best_setting $first/decode_dev 1)" 'BEGIN { print 1 / weight }')
  kjuicer rescore-factored "${jobs[@]}" "${scoring[@]}" --acwt "$acwt" "${@:4}" \
    "exp/jt/$2" data/lang "$data" "$first/decode_$1" "exp/jt/$3_$1"
}

rescore_both() {
  rescore dev "$@" >&2
  rescore test "$@" >&2
}

# rescore_tuned MODEL NAME [OPTION...]: mixes log-likelihoods, with the alpha that is best on dev.
rescore_tuned() {
  local best
  best=$(rescore dev "$1" "$2_grid" --interpolation log --alpha $alphas "${@:3}" |
    sort -s -k4,4n | sed -n '1s|.*/\(alpha_[^/]*\)/.*|\1|p')
  ln -sfn "$2_grid_dev/$best" "exp/jt/$2_dev"
  rescore test "$@" --interpolation log --alpha "${best#alpha_}" >&2
}

if stage 0 "Data, and monophones for the first alignments"; then
  prepare_corpus
  prepare_system mono
fi

if stage 1 "Triphones, and the first pass"; then
  train_system triphone left1,right1
  kjuicer mkgraph data/lang_test $first $first/graph
  decode_both $first/graph data $first --config "$root/recipes/$kind/conf/decode.config" \
    "${scoring[@]}"
fi

if stage 2 "Conventional and composed pentaphones"; then
  train_system pentaphone left2,right2
  train_system c1l3r3 "left2 right2"
fi

if stage 3 "Rescoring as in the paper"; then
  rescore_both triphone triphone_ag --alpha 1
  for model in pentaphone c1l3r3; do
    rescore_both $model $model --attributes none
    rescore_both $model ${model}_ag
  done
  rescore_both c1l3r3 c1l3r3_ag_chosen --attributes likelihood
fi

if stage 4 "Rescoring with a tuned alpha"; then
  rescore_tuned triphone triphone_ag_log
  for model in pentaphone c1l3r3; do
    rescore_tuned $model ${model}_log --attributes none
    rescore_tuned $model ${model}_ag_log
  done
fi

if stage 5 "Results"; then
  compare $first/decode exp/jt/{triphone_ag,{pentaphone,c1l3r3}{,_ag},c1l3r3_ag_chosen} \
    exp/jt/{triphone_ag,{pentaphone,c1l3r3}{,_ag}}_log |
    python "$recipe/local/upper_bound.py" data/test data/lang exp/jt/triphone_ag_test
fi
