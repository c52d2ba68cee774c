"""The search over any hardware's controls, which `pdd`, `joint` and several baselines use.

`space` says what can be set, `moves` changes a setting, `goals` settles it on a local optimum,
and `search` anneals over those optima. None of it is loaded for movable antennas alone.
"""
