"""Where to look: lookup table, retina, cortex, colliculus and motor."""
