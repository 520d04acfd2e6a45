"""Events as pictures and video. Read the sinks `plot`, `annotated` and `framed`; the rest serve them."""
