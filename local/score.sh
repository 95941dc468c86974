#!/usr/bin/env bash
# A recipe's local/score.sh, for Kaldi's decode scripts to call.
exec kjuicer score "$@"
