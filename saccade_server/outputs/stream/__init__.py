"""Sends a source's framed picture and its sound to receivers, for `--stream-to`.

Start with `broadcast`. Its `pacer` keeps the frame rate constant, and `picture` and `sound` encode in one
`format`. Each `address` has an `uplink`, which hands the packets to a `sender` process.
"""
