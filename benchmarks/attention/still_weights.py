"""Fit the weights in saccade_server/vision/retina/exploration.py to people's fixations, by least squares.

Give it photos that `benchmarks.attention.accuracy stills` does not score. The present weights are from
photos 1061 to 1500 of OSIE.
"""

import argparse
from pathlib import Path

import cv2
import numpy as np

from benchmarks.attention.stills import fixation_density, fixations_by_image
from saccade_server.vision.lattice import Lattice
from saccade_server.vision.retina.exploration import WEIGHTS, features


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="photos, with a fixations.csv as in the data's stills/")
    folder = parser.parse_args().folder
    inputs, wanted = [], []
    for name, observers in fixations_by_image(folder).items():
        photo = cv2.imread(str(folder / name))
        maps = np.array(list(features(Lattice(*photo.shape[1::-1]).picture(photo)).values()))
        density = cv2.resize(
            fixation_density(observers, photo), maps.shape[:0:-1], interpolation=cv2.INTER_AREA
        )
        inputs.append((maps - maps.mean(axis=(1, 2), keepdims=True)).reshape(len(maps), -1))
        wanted.append(density.ravel())
    weights = np.linalg.lstsq(np.hstack(inputs).T, np.hstack(wanted))[0]
    print({name: round(float(weight), 2) for name, weight in zip(WEIGHTS, weights, strict=True)})


if __name__ == "__main__":
    main()
