"""Events as pictures and video.

`plot`, `annotated` and `fovea_video` are the sinks. They share `drawing`, and the `encoder`.
"""
