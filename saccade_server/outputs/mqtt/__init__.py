"""Events over MQTT. Read `sink`, then `topics`, `report` (the messages), `discovery` and `broker`."""
