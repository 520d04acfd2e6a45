"""What `serve` makes of its arguments, in this process and with no thread started."""

import typer

from saccade_server.cli.main import app
from saccade_server.cli.options import EyeOptions
from saccade_server.cli.serve_options import ServerOptions, SourceOptions
from saccade_server.cli.setup.layers import OptionLayers
from saccade_server.cli.setup.saving import describe_setup
from saccade_server.cli.setup.sources import StartingSources
from saccade_server.live.service import Service

ROOT = typer.main.get_command(app)
SERVE = ROOT.commands["serve"]


def _parse(arguments):
    return SERVE.make_context("serve", list(map(str, arguments)), parent=ROOT.make_context("saccade", []))


def layers_of(*arguments):
    context = _parse(arguments)
    values = {
        name: list(value) if isinstance(value, tuple) else value for name, value in context.params.items()
    }
    groups = [
        kind(**{name: values[name] for name in vars(kind())})
        for kind in (SourceOptions, ServerOptions, EyeOptions)
    ]
    return OptionLayers(context, groups[-1].config_file, *groups)


class Started:
    def __init__(self, *arguments):
        self.layers = layers_of(*arguments)
        self.server = self.layers.options(ServerOptions)
        self.starting = StartingSources(self.layers, list(_parse(arguments).params["sources"] or ()))
        self.service = Service(self.layers.recipe(None))
        self.starting.open(self.service)
        self.plans = {name: setup.plan for name, setup in self.service.setups.items()}
        self.specs = {name: plan.spec for name, plan in self.plans.items()}
        self.configs = {name: feed.config for name, feed in self.service.feeds.items()}
        self.heads = {
            name: plan.autotracker.head.address for name, plan in self.plans.items() if plan.autotracker
        }

    def saved(self):
        return describe_setup(self.layers, self.starting, self.service)
