"""Keyword spotting, after Wöllmer et al., "Robust Vocabulary Independent Keyword Spotting with
Graphical Models". Equation numbers are the paper's."""
