"""The work behind `analyze` and `reframe`: files go through the eye and into outputs.

Read `job` and `pipeline` for one input: `reading` gives its frames, `looking` their glances, and `sinks`
takes the results. `reframing` is the two passes over a file, with its sizes in `crops`.
For many: `inputs` finds them, `destinations` names their outputs, `receipts` skips those that are done, and
`run` spreads the rest over `executors`.
"""
