"""`rtcx measures`: list the measures."""

import json

from rtcx.cli import options
from rtcx.cli.output import print_table, say

EXAMPLES = """
rtcx measures
"""


def command(
    plugin: options.Plugin = None,
) -> None:
    """List the measures of the EEG that rtcx can compute.

    A measure is a number computed from a window of EEG, such as sample entropy. The list gives each one's
    name for --measures, its source in the literature, and its parameters with their defaults. To change a
    parameter, set it under [parameters.NAME] in a --config file.
    """
    from rtcx.measures import registry

    rows = []
    for measure in map(registry.find, registry.names()):
        defaults = measure.parameters().model_dump()
        parameters = " ".join(f"{key}={_format_default(value)}" for key, value in defaults.items())
        rows.append((measure.name, measure.summary, measure.source, parameters or "-"))
    print_table(("measure", "what it is", "source", "parameters"), rows)
    say("\nChoose measures with --measures A,B. Set their parameters in a config, under [parameters.NAME].")


def _format_default(value: object) -> str:
    """Format a parameter's default as TOML, or as `auto` if the measure chooses the value itself."""
    return "auto" if value is None or value == () else json.dumps(value, separators=(",", ":"), default=repr)
