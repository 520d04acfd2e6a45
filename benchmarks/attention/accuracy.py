"""Where the eye looks, against labels and beside its peers. Peers retina and spectral need opencv-contrib."""

import json
import sys

import cv2

from benchmarks.attention.footage import followed, motion, scenes, wild
from benchmarks.attention.peers import PEERS
from benchmarks.attention.stills import STILL_PEERS, stills
from benchmarks.common import options, report

MEASURES = {"motion": motion, "wild": wild, "followed": followed, "scenes": scenes, "stills": stills}


def main() -> int:
    parser = options(__doc__)
    parser.add_argument("measure", choices=(*MEASURES, "hazards", "aerial"))
    parser.add_argument("--peer", choices=(*PEERS, *STILL_PEERS), help="score a peer in place of the eye")
    parser.add_argument("--settings", type=json.loads, default={}, help='as in {"profile": "paper"}')
    args = parser.parse_args()
    known = STILL_PEERS if args.measure == "stills" else PEERS if args.measure in MEASURES else ()
    if args.peer and args.peer not in known:
        parser.error(f"{args.measure} has no peer {args.peer}")
    cv2.setNumThreads(1)
    if args.measure == "hazards":
        from benchmarks.attention.hazards import (
            hazards,  # imports the package, which a peer's environment may lack
        )

        return report(hazards(args.data, args.seed, args.settings))
    if args.measure == "aerial":
        from benchmarks.attention.aerial import aerial

        return report(aerial(args.seed, args.settings))
    return report(MEASURES[args.measure](args.data, args.seed, args.peer, args.settings))


if __name__ == "__main__":
    sys.exit(main())
