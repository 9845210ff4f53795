"""`rtcx measures`."""

import json

from rtcx.cli import options
from rtcx.cli.output import print_table, say


def command(plugin: options.Plugin = None) -> None:
    """List the measures, with their parameters and sources."""
    from rtcx.measures import registry

    rows = []
    for measure in map(registry.find, registry.names()):
        defaults = measure.parameters().model_dump()
        parameters = " ".join(f"{key}={_spell(value)}" for key, value in defaults.items())
        rows.append((measure.name, measure.summary, measure.source, parameters or "-"))
    print_table(("measure", "what it is", "source", "parameters"), rows)
    say("\nChoose with --measures A,B. Set parameters in a config file, under [parameters.NAME].")


def _spell(value: object) -> str:
    """A default as TOML writes it; `auto` where the measure decides unless told."""
    return "auto" if value is None or value == () else json.dumps(value, separators=(",", ":"), default=repr)
