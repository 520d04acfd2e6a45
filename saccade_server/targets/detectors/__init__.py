"""Detectors turn a picture into labelled boxes.

`base` is their interface, and runs them. `faces` is built in. `yolo` loads a user's model, with its `labels`.
"""
