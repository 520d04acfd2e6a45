"""The `saccade` command. Its door is `main`.

Each subcommand has a file, which parses, calls and prints. They share `options`, `progress` and `batch_run`.
"""
