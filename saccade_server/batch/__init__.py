"""`analyze`: files go through the eye and into outputs, here or on any Executor."""
