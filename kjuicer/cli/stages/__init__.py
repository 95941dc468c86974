"""The stages of Kaldi's chain recipes. They run only under their scripts' names, as in
``kjuicer steps/nnet3/chain/train.py``; ``kjuicer train chain`` does them all at once."""
