"""Turning a camera: the closed loop on a simulated head, with the real eye."""
