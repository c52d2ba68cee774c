"""The one search behind `pdd`, `joint` and the baselines that build on them.

    driver    makes one plan: it runs a `race`, `finish`es the winner, and covers the whole `band`
    race      anneals several `starts`, in `steps`, and drops the worse ones
    engine    runs the compiled kernels on a `state`, by the `recipes`
    models    describe a control of the `space` to the kernels, on a `sample` of the channel
    costs     say what is minimised. They know nothing of hardware

Only `effort` can be imported without loading numba.
"""
