"""Events as pictures and video.

`plot`, `annotated` and `framed` are the sinks. They share `drawing`, `cropping`, and the `encoder` with its
`sound`.
"""
