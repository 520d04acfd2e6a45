"""Runs eyes on live sources. Start with `service`, which owns everything here.

Then follow a frame: `capture` puts it in a `mailbox`, a `feed` steps the eye, and the `hub` publishes the
events, which a `relay` writes to a sink. Each frame's `result` goes to the `waiters` and to `frame_history`.
Commands travel the other way through `control`; `remote` adapts it to MQTT.
Each source's `setup` says what the start gave it and what was changed since. The `visit_log` says who came.
Both write to the `store`. The `snapshot_log` keeps snapshots for their readers.
`naming`, `detector_pool`, `stats` and `warmup` support these.
"""
