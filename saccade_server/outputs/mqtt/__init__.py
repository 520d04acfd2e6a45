"""Events over MQTT. Its door is `sink.MqttSink`.

Read `topics` for the names, `report` for what is said of a source, and `discovery` for Home Assistant.
`broker` keeps the connection, and `leftovers` corrects what an earlier run left there.
"""
