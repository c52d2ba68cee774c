"""The compiled search that `pdd`, `joint` and several baselines use. Start with `state.py`.

Editing any file in this folder makes the next plan compile everything again.
"""
