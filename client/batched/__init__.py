"""The fast path, which computes many users of a stock model in one pass."""
