"""Runs eyes on live sources. Its door is `service.Service`.

Follow a frame: `capture` reads it into a `slot`, a `feed` steps the eye, and the `hub` hands out the events,
keeping some in `history`; a `relay` takes them to a sink. `control` carries commands the other way.
`naming`, `meters`, `memory`, `warmup` and `errors` serve the rest.
"""
