"""The file training.json, which lists the sittings in a person's folder."""

from pathlib import Path
from typing import Any, Literal

from rtcx._utils.storage import read_json
from rtcx.config import Settings
from rtcx.errors import InputError
from rtcx.sessions.protocol import TEST, Protocol
from rtcx.sessions.schedule import PlannedBlock, plan_blocks
from rtcx.study.scoring.verdict import CHANCE

INDEX_VERSION = 2
MAX_INDEX_BYTES = 50_000_000


class Sitting(Settings):
    """One person's pass through a protocol: the resolved protocol, and the state of its calibration."""

    started: str
    protocol: Protocol
    seed: int
    file: str = ""
    """The path of the protocol file, or "" for a built-in protocol."""
    fitted_on: tuple[str, ...] = ()
    """The file names of the recordings that the latest calibration used."""
    verdict: str = ""
    """The verdict on that calibration."""
    ending: Literal["tested", "no rhythm"] | None = None

    @property
    def blocks(self) -> list[PlannedBlock]:
        """The sitting's blocks, with their trials drawn from the seed."""
        return plan_blocks(self.protocol, self.seed)

    def gives_up_before(self, block: PlannedBlock) -> bool:
        """Return whether to end the sitting before this block, because its calibration is at chance.

        That applies before a test, and after the protocol's `give_up_after` blocks with cues. Further blocks
        would only tire the person.
        """
        n_cued = sum(bool(each.cues) for each in self.protocol.block[: block.number - 1])
        limit = self.protocol.give_up_after
        return bool(limit) and self.verdict == CHANCE and (block.settings.kind == TEST or n_cued >= limit)


class TrainingIndex(Settings):
    """The content of training.json."""

    format: Literal["rtcx-training"] = "rtcx-training"
    version: int = INDEX_VERSION
    simulated: bool
    sittings: tuple[Sitting, ...] = ()


def read_index(path: Path) -> TrainingIndex | None:
    """Read training.json in any supported version. Return None if the file does not exist."""
    if not path.exists():
        return None
    remedy = "Restore it, or choose another --out; `rtcx calibrate` can still use the recordings."
    try:
        stored = read_json(path, MAX_INDEX_BYTES, remedy="")
        version = stored.get("version", 1) if isinstance(stored, dict) else INDEX_VERSION
        if version not in (1, INDEX_VERSION):
            remedy = "Upgrade rtcx."
            raise InputError(f"It is of version {version!r:.20}, not 1 or {INDEX_VERSION}.")
        return TrainingIndex.checked(_from_version_1(stored) if version == 1 else stored)
    except InputError as error:
        raise InputError(f"{path}: {str(error).strip()} {remedy}") from None


def _from_version_1(stored: dict[str, Any]) -> dict[str, Any]:
    """Convert an index of version 1.

    Its sittings have no protocol, but a `plan` that holds settings for the protocol `train`.
    """
    train, sittings = Protocol.load("train"), []
    try:
        for sitting in stored.get("sittings", ()):
            plan = sitting.pop("plan")
            changes = plan["timing"] | {"tasks": plan["tasks"]}
            protocol = train.resolved(changes, has_model=not plan["cued_blocks"])
            sittings.append(sitting | {"protocol": protocol, "seed": changes["seed"]})
    except (LookupError, TypeError, AttributeError):
        raise InputError("A sitting's plan is damaged.") from None
    return stored | {"version": INDEX_VERSION, "sittings": sittings}
