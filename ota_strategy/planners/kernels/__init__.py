"""The compiled part of the search. Start with `arrays.py`, and then read from `annealing.py` down.

    annealing    makes `moves`, and keeps the good local optima that they lead to
    moves        change the selection and the beamformer, and call `relocation` and `users`
    multipliers  takes a draft to a local optimum, by the method of multipliers
    descent      minimises the `lagrangian` by L-BFGS, on arrays from `packing`

The kernels use loops throughout, because numba takes seconds to compile an array expression.
Editing any file here or in `decomposition` makes the next plan compile everything again.
"""
