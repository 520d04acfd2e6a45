"""The work behind `analyze` and `reframe`: files go through the eye and into outputs.

Read `job` and `pipeline` for one input, and `crops` for its crop. For many: `inputs` finds them, `plan` names
their outputs, `receipts` skips those that are done, and `run` spreads the rest over `executors`.
"""
