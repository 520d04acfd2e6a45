"""The camera operator: what its crops hold, how calm they are, and what `reframe` costs."""
