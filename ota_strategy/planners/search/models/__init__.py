"""Describes each control of a channel to the kernels, as a `View`.

`parts` decides how: from the structure that the channel has `declared`, or from what is `probed`
through its `at`. Both give arrays for the builders in `views` and `tables`.
"""
