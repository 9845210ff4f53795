"""The one list of measures. A measure's module is imported only when the measure is asked for."""

import importlib
from collections.abc import Mapping
from typing import Any, cast

from rtcx.errors import InputError, suggest
from rtcx.measures.streaming import Layout, Measure, Stream

# Each module holds a Measure under the name in capitals, and the public function of that name.
HOMES = {
    "omega": "embedding_svd",
    "omega_spatial": "embedding_svd",
    "omega_temporal": "embedding_svd",
    "sample_entropy": "sampen",
}


def names() -> tuple[str, ...]:
    return tuple(HOMES)


def find(name: str) -> Measure:
    if name not in HOMES:
        raise InputError(f"{name!r} is not a measure. {suggest(name, HOMES)} `rtcx measures` lists them.")
    return cast(Measure, getattr(importlib.import_module(f"rtcx.measures.{HOMES[name]}"), name.upper()))


def open_stream(name: str, layout: Layout, parameters: Mapping[str, Any]) -> Stream:
    """The measure's stream for these windows. `parameters` is its table under [parameters.NAME]."""
    measure = find(name)
    return measure.stream(layout, measure.parameters.checked(dict(parameters), f"parameters.{name}"))
