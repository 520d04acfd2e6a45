"""Which retina the settings call for."""

from random import Random

from saccade_server.config import Config
from saccade_server.vision.lattice import Lattice
from saccade_server.vision.retina.base import Retina
from saccade_server.vision.retina.motor import Motor
from saccade_server.vision.retina.periphery import PeripheralRetina
from saccade_server.vision.retina.window import WindowRetina


def make_retina(config: Config, motor: Motor, lattice: Lattice, random: Random) -> Retina:
    return (
        PeripheralRetina(config, motor, lattice) if config.periphery else WindowRetina(config, motor, random)
    )
