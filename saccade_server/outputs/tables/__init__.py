"""Events as files.

Read `formats`, which picks `plain` (JSON Lines and CSV) or `bids`. `recording` writes them from a live
server, with `growing_gzip` for a compressed file that must open after a crash.
"""
