#!/usr/bin/env bash
# Rescores 100-best lists with pentaphones that are composed by a junction tree, with conventional
# pentaphones, and as a control with a second triphone system. See docs/junction-tree.md.
#
#   --corpus DIR     LibriSpeech (with train-clean-5/), AN4 or speechocean762.
#   --dev DIR        LibriSpeech: a data directory to tune on, if the corpus has no dev-clean-2/.
#   --lm FILE        LibriSpeech: an ARPA model in upper case.
# shellcheck source=local/comparison.sh
. "$(dirname "$0")/../../local/comparison.sh"

# A size is the MDL weight, of which more gives fewer states, and the Gaussians of a state.
triphone_sizes=(2_5 1_5 1_10)
source=mono attributes=gender
case $kind in
  librispeech) source=tri2 ;;
  speechocean762) attributes=gender,age:18 dev=dev ;;
esac
first=exp/jt/triphone/left1_right1
scoring=(--scoring-opts "--max-lmwt 25 --stats false")
groups=(--given "$attributes" --map-tau 20 --group-iters 1)
forms=(linear frame log)
# What is tested. Its name starts with its model's, and has _ag if it uses the speakers' groups.
systems=(control control_ag pentaphone c1l3r3 "${forms[@]/#/c1l3r3_ag_}")

# train_system NAME SOURCES SIZE [OPTION...]
train_system() {
  kjuicer train-factored "${jobs[@]}" --sources "$2" --mdl-weight "${3%_*}" \
    --gauss-per-state "${3#*_}" "${@:4}" "data/$train" data/lang "exp/$source" "exp/jt/$1"
}

# data_of dev|test
data_of() {
  if [ "$1" = dev ]; then echo "data/$dev"; else echo data/test; fi
}

# first_pass dev|test MODEL_DIR
first_pass() {
  kjuicer decode "${jobs[@]}" "${lm_options[@]}" --config "$corpus_recipe/conf/decode.config" \
    "${scoring[@]}" "$2/graph" "$(data_of "$1")" "$2/decode_$1" >&2
}

# fewest_errors DECODE_DIR...: the first of those that are best.
fewest_errors() {
  local folder
  for folder in "$@"; do
    echo "$(cut -d' ' -f4 "$folder/scoring_kaldi/best_wer") $folder"
  done | sort -s -k1,1n | sed -n '1s/^[0-9]* //p'
}

# choose NAME FOLDER: makes exp/jt/NAME a link to that folder of exp/jt.
choose() {
  rm -rf "exp/jt/$1" && ln -s "${2#exp/jt/}" "exp/jt/$1"
}

# total states|gaussians MODEL: of the systems that all speakers share.
total() {
  local file
  for file in "exp/jt/$2"/*/final.mdl; do kjuicer gmm-info --print-args=false "$file"; done |
    awk -v name="${1/states/pdfs}" '$3 == name { sum += $4 } END { print sum }'
}

# rescore dev|test NAME [OPTION...]: makes exp/jt/NAME_dev or exp/jt/NAME_test.
rescore() {
  local acwt use=none
  [[ $2 != *_ag* ]] || use=listed
  acwt=$(awk -F_ '{ print 1 / $(NF - 1) }' $first/decode_dev/scoring_kaldi/best_wer)
  kjuicer rescore-factored "${jobs[@]}" "${scoring[@]}" --n 100 --acwt "$acwt" --attributes $use \
    "${@:3}" "exp/jt/${2%%_*}" data/lang "$(data_of "$1")" "$first/decode_$1" "exp/jt/$2_$1" >&2
}

if stage 0 "Data, and a system for the first alignments"; then
  prepare_corpus
  prepare_system $source
fi

if stage 1 "Triphones, of the size that is best on dev"; then
  decodes=()
  for size in "${triphone_sizes[@]}"; do
    model=exp/jt/triphone_$size/left1_right1
    train_system "triphone_$size" left1,right1 "$size"
    make_graph "$model"
    first_pass dev "$model"
    decodes+=("$model/decode_dev")
  done
  best=$(fewest_errors "${decodes[@]}")
  choose triphone "${best%/left1_right1/*}"
fi

if stage 2 "Composed and conventional pentaphones, and the control"; then
  size=$(readlink exp/jt/triphone) || die "no size has been chosen; start at --stage 1"
  size=${size#triphone_}
  train_system c1l3r3 "left2 right2" "$size" "${groups[@]}"
  # The control has its own tree, and about as many Gaussians as the three factors together.
  states=$(total states triphone)
  gauss=$((($(total gaussians c1l3r3) + states / 2) / states))
  train_system control left1,right1 "${size%_*}_$gauss" "${groups[@]}" --seed 1
  train_system pentaphone left2,right2 "$size"
fi

if stage 3 "The interpolation and its weight, chosen on dev"; then
  for name in c1l3r3_ag c1l3r3 control_ag control pentaphone; do
    rescore dev "${name}_grid" --interpolation "${forms[*]}" --alpha 0.1,0.3,0.5,0.7,0.9
    choose "${name}_dev" "$(fewest_errors "exp/jt/${name}_grid_dev"/*/alpha_*)"
  done
  for form in "${forms[@]}"; do
    choose "c1l3r3_ag_${form}_dev" "$(fewest_errors "exp/jt/c1l3r3_ag_grid_dev/$form"/alpha_*)"
  done
fi

if stage 4 "The test"; then
  first_pass test $first
  for name in "${systems[@]}"; do
    IFS=/ read -r _ form alpha < <(readlink "exp/jt/${name}_dev")
    rescore test "$name" --interpolation "$form" --alpha "${alpha#alpha_}"
  done
fi

if stage 5 "Results"; then
  compare $first/decode "${systems[@]/#/exp/jt/}" | tee exp/jt/against_triphone
  {
    compare exp/jt/{control,pentaphone,c1l3r3}
    compare exp/jt/control_ag "${forms[@]/#/exp/jt/c1l3r3_ag_}"
  } >exp/jt/against_control
  python "$recipe/local/table.py" data/test data/lang exp/jt
  best=$(fewest_errors exp/jt/c1l3r3_ag_{linear,frame,log}_dev)
  echo "${best%_dev} against the control without groups:" \
    "$(compare exp/jt/control "${best%_dev}" | sed -n 's/.* change //p')"
fi
