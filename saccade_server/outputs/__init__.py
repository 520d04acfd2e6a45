"""Where events go.

Read `sink` for what every output offers, and `files` for those that write one. Then take any of `tables/`,
`pictures/`, `mqtt/` and `lsl`: each is loaded only when it is asked for, as some need an extra.
"""
