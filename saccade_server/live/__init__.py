"""Runs eyes on live sources. Its door is `service.Service`.

Follow a frame: `capture` reads it into a `slot`, a `feed` steps the eye, and the `hub` hands out the events,
keeping some in `history`; a `relay` takes them to a sink. Pictures reach the `audience` as a `sight`, and
`shown` remembers them. `control` carries commands the other way, those of a broker through `remote`.
`workers` run the detectors, and `ptz` pairs heads with sources.
`naming`, `meters`, `memory`, `warmup` and `errors` serve the rest.
"""
