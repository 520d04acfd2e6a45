"""Where events end up. Each destination is one small `Sink`."""
