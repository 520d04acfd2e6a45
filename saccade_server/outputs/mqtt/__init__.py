"""Events over MQTT. Read `sink`, `topics`, the messages in `report` and `zones`, `discovery` and `broker`."""
