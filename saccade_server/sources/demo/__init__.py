"""The built-in scene. Read `source`, which moves the `things` over the `scenery`; both draw with `paint`."""

from saccade_server.sources.demo.paint import demo_templates, names_the_demo
from saccade_server.sources.demo.source import DemoSource

__all__ = ["DemoSource", "demo_templates", "names_the_demo"]
