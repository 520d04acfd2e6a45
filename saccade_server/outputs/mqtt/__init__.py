"""Events over MQTT. Read `topics` for the names, then `sink`."""
