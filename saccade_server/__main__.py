"""`python -m saccade_server` is the `saccade` command."""

import sys

from saccade_server.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
