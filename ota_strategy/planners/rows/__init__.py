"""The search for users with several channel rows: subcarriers, draws of an error, or both.

`search` takes `starts` from narrowband plans, and improves the best on a `sample` of the rows.
`descent` follows the slopes of a `goal`, which `pdd` or `joint` supplies, and `moves` changes the
controls in jumps.
"""
