"""The compiled loops of `pdd`. Editing any file here compiles them all afresh."""
