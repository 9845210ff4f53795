"""The settings that a person's folder stores between runs: the source, its channels and the sensitivity."""

from __future__ import annotations

import hashlib
import json
import logging
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field

from rtcx._utils.storage import read_json, write_atomically
from rtcx.config import Config, Names, Settings
from rtcx.engine.controls import MAX_FALSE_ALARMS
from rtcx.errors import InputError

if TYPE_CHECKING:
    from rtcx.detect.model import Model

SETUP_FILE, MODEL_FILE = "setup.json", "model.json"
SETUP_VERSION = 1
MAX_SETUP_BYTES = 1_000_000
DAILY_THRESHOLD_LIFETIME_S = 12 * 3600.0
"""How long a daily check's threshold is used. After that, the cap has presumably been taken off."""
_SOURCE_OPTIONS = ("stream", "board", "file", "simulate")

log = logging.getLogger(__name__)


class RememberedSource(Settings):
    """The options of `Live` that select the source and describe its channels."""

    stream: str | None = None
    board: str | None = None
    port: str | None = None
    channels: Names = ()
    sfreq: float | None = None
    unit: str | None = None
    local: bool = False


class DailyThreshold(Settings):
    """The threshold that a daily check set for one model."""

    checked_at: float
    """The time of the check, in seconds of Unix time."""
    model_sha256: str
    alpha: float = Field(gt=0, lt=1)


class Setup(Settings):
    """The content of setup.json."""

    format: Literal["rtcx-setup"] = "rtcx-setup"
    version: int = SETUP_VERSION
    source: RememberedSource = Field(default_factory=RememberedSource)
    simulated: bool = True
    """False once a real person has been recorded. Simulated runs then no longer change the setup."""
    config: Config | None = None
    """The config to use until the folder has a model, which brings its own."""
    false_alarms: float | None = Field(default=None, gt=0, le=MAX_FALSE_ALARMS)
    today: DailyThreshold | None = None

    @classmethod
    def load(cls, folder: Path) -> Setup:
        """Read a folder's setup, or return the defaults if it has none."""
        if not (path := folder / SETUP_FILE).is_file():
            return cls()
        remedy = "Delete it, and give the source again."
        try:
            stored = read_json(path, MAX_SETUP_BYTES, remedy="")
            if isinstance(stored, dict) and stored.get("version", SETUP_VERSION) != SETUP_VERSION:
                remedy = "Upgrade rtcx."
                raise InputError(f"It is of version {stored['version']!r:.20}, not {SETUP_VERSION}.")
            return cls.checked(stored)
        except InputError as error:
            raise InputError(f"{path}: {str(error).strip()} {remedy}") from None

    def fill_in_options(self, given: dict[str, Any]) -> dict[str, Any]:
        """Return the `given` options with the stored ones filled in, unless `given` names another source."""
        remembered = self.source.model_dump()
        if not (remembered["stream"] or remembered["board"]):
            # The last run read the only visible stream. Naming a stream now does not count as another source.
            remembered["stream"] = given.get("stream")
        if any(given.get(name) and given[name] != remembered.get(name) for name in _SOURCE_OPTIONS):
            return given
        return given | {name: value for name, value in remembered.items() if value and not given.get(name)}

    def for_today(self, model: Model) -> Model:
        """Return the model with the threshold of today's check, if that check used this model."""
        today = self.today
        if not (
            today
            and 0 <= time.time() - today.checked_at < DAILY_THRESHOLD_LIFETIME_S
            and today.model_sha256 == model_digest(model)
        ):
            return model
        log.info(
            "Using the threshold of the check at %s.",
            time.strftime("%H:%M", time.localtime(today.checked_at)),
        )
        return model.model_copy(update={"alpha": today.alpha})


def remember_run(
    folder: Path, source: dict[str, Any], config: Config | None, false_alarms: float | None, simulated: bool
) -> None:
    """Store a run's setup in the folder. `source` holds the source options of `Live`."""
    if simulated and not Setup.load(folder).simulated:
        return
    options = {name: source[name] for name in RememberedSource.model_fields if not source["simulate"]}
    changes = {
        "source": RememberedSource.checked(options),
        "false_alarms": false_alarms,
        "simulated": simulated,
    }
    update_setup(folder, **changes, **({"config": config} if config else {}))


def update_setup(folder: Path, **changes: Any) -> None:
    """Update fields of a folder's setup. A failure is only logged, because the run can go on without it."""
    try:
        before = Setup.load(folder)
        if (after := before.model_copy(update=changes)) != before:
            write_atomically(folder / SETUP_FILE, after.model_dump_json(indent=1) + "\n")
    except (OSError, InputError) as error:
        log.warning("%s cannot remember this setup (%s). Give the same options next time.", folder, error)


def load_folder_model(folder: Path) -> Model:
    """Load the model in a person's folder."""
    from rtcx.detect.model import read_model

    if not folder.is_dir():
        remedy = "To replay a recording, use --file." if folder.exists() else "Check the path."
        raise InputError(f"{folder} is not a person's folder. {remedy}")
    if not (folder / MODEL_FILE).exists():
        raise InputError(f"{folder} has no model yet. Train one with `rtcx session train --out {folder}`.")
    return read_model(folder / MODEL_FILE)


def model_digest(model: Model) -> str:
    """Return a SHA-256 hash that identifies a model."""
    return hashlib.sha256(json.dumps(model.to_dict(), sort_keys=True).encode()).hexdigest()
