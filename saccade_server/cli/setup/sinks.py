"""Opens the outputs that `serve` is given. Each is imported only if it is wanted."""

from saccade_server.cli.serve_options import ServerOptions
from saccade_server.cli.setup.layers import OptionLayers
from saccade_server.live.service import Service


def open_sinks(service: Service, options: ServerOptions, layers: OptionLayers) -> list[str]:
    """Returns notes for the user."""
    if options.mqtt:
        from saccade_server.live.remote import MqttControl
        from saccade_server.outputs.mqtt.sink import MqttSink

        with layers.blaming(None, "mqtt"):
            service.open_sink("--mqtt", MqttSink(options.mqtt, MqttControl(service)))
    if options.webhook:
        from saccade_server.outputs.webhook import WebhookSink

        with layers.blaming(None, "webhook"):
            service.open_sink("--webhook", WebhookSink(options.webhook[0]))
    if options.lsl:
        from saccade_server.outputs.lsl import LslSink

        with layers.blaming(None, "lsl"):
            service.open_sink("--lsl", LslSink())
    if options.osc:
        from saccade_server.outputs.osc.sink import OscSink

        with layers.blaming(None, "osc"):
            service.open_sink("--osc", OscSink(options.osc))
    if not options.record:
        return []
    # Last, so that another mistake leaves no empty file.
    from saccade_server.outputs.tables.recording import Recording, Rotation

    with layers.blaming(None, *(name for name in vars(options) if name.startswith("record"))):
        rotation = Rotation(
            max_mb=options.record_mb, max_hours=options.record_hours, keep=options.record_keep
        )
        sources = list(service.feeds)
        types = options.record_types or None
        recording = Recording(options.record, options.record_format, sources, types=types, rotation=rotation)
        service.open_sink("--record", recording)
    return [f"recording to {', '.join(map(str, recording.paths))}"]
