"""Prints each fixation of a running server: python print_fixations.py [URL]"""

import sys

from saccade_server.client import subscribe

for event in subscribe(*sys.argv[1:2]):
    if event.type == "fixation":
        print(f"{event.t:8.2f} s  {event.source}  ({event.x:.0f}, {event.y:.0f})  {event.cause}", flush=True)
