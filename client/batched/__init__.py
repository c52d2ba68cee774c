"""The fast path, which computes many users of a stock model in one pass.

It gives what `client.learner` gives, up to rounding. With `batching: false` it is never imported.
"""
