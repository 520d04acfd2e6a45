"""The `saccade` command. Start with `main`.

Each subcommand has a file, which parses, calls and prints. They share `options`, `console` and `batch_run`.
"""
