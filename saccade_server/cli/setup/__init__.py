"""Joins the flags, the environment and the config file into one set-up, and writes that back as a file.

Read `layers` first; it reads the file's values through `flags` and `paths`, and `blame` gives errors their
lines. `sources`, `streams` and `sinks` open what `serve` is given, and `batch` serves `analyze` and
`reframe`. `saving` writes the file, less its `secrets`.
"""
