"""Complete the options of `Live` with what a person's folder, the model and the config provide."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from rtcx._utils.text import split_list
from rtcx.config import Config
from rtcx.errors import check_loaded

if TYPE_CHECKING:
    from rtcx.detect.model import Model


def load_if_path(given: Any, kind: Any, load: Callable[[Any], Any] | None = None) -> Any:
    """Return a config, model or projection of the class `kind`, loading it if `given` is a name or a path."""
    if isinstance(given, str | os.PathLike):
        return (load or kind.load)(given)
    check_loaded(given, kind)
    return given


def choose_config(
    given: Config | None, remembered: Config | None, model: Model | None, measures: Sequence[str]
) -> Config:
    """Return the given config, or else the model's, the one that the folder remembers, or the default."""
    from rtcx.engine.detector_choice import default_config

    config = given or (None if model else remembered) or default_config(model)
    return config.replace(measures=split_list(measures)) if measures else config


def with_default_source(source: dict[str, Any], config: Config, folder_model: Model | None) -> dict[str, Any]:
    """Return the source options, with a source filled in if they name none.

    A folder whose model was trained on the simulated subject implies that subject. Otherwise the config's
    board is used, if it has one.
    """
    if source["stream"] or source["file"] or source["simulate"]:
        return source
    if not source["board"] and folder_model and folder_model.calibration.simulated:
        return source | {"simulate": True}
    board = source["board"] or config.source.board
    port = source["port"] or (config.source.port if board == config.source.board else None)
    return source | {"board": board, "port": port}
