"""Detectors turn a picture into labelled boxes.

`base` is their interface, and runs them. `faces` is built in. `yolo` loads a user's model: `onnx_file` reads
what the file says of itself, `runtimes` runs it, `layouts` tells how to read its output, and `labels` names
its classes. `preferences` checks the `prefer` setting against those names.
"""
