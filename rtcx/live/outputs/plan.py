"""Parse and check --send, --key and --game, before any output is opened."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self
from urllib.parse import urlsplit

from rtcx._utils.text import split_list
from rtcx.errors import InputError, suggest
from rtcx.markers import TASKS

LOOPBACK = "127.0.0.1"
SCHEMES = ("udp", "osc", "ws")
# The task of a --key that names none, and so is pressed at every detection.
ANY_DETECTION = ""
_ALIASES = {"return": "enter", "escape": "esc"}


class Address(NamedTuple):
    """A destination given with --send."""

    scheme: str
    host: str
    port: int

    @classmethod
    def parse(cls, url: str) -> Self:
        try:
            parts = urlsplit(url.strip())
            has_extra_parts = parts.path.strip("/") or parts.query or parts.fragment or "@" in parts.netloc
            if parts.scheme in SCHEMES and parts.port and not has_extra_parts:
                return cls(parts.scheme, parts.hostname or LOOPBACK, parts.port)
        except ValueError:
            pass
        raise InputError(
            f"--send is {url!r:.100}. Write udp://HOST:PORT, osc://HOST:PORT or ws://{LOOPBACK}:PORT, "
            "with a port from 1 to 65535."
        )

    def __str__(self) -> str:
        return f"{self.scheme}://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"


@dataclass(frozen=True)
class OutputPlan:
    """The outputs other than LSL that a run should open."""

    addresses: tuple[Address, ...] = ()
    keys: dict[str, str] = field(default_factory=dict)
    """The key to press for each task. The entry for `ANY_DETECTION` applies to every detection."""
    game: bool = False
    task_codes: dict[str, int] = field(default_factory=dict)
    """The marker code of each task of a session's protocol."""

    @classmethod
    def parse(cls, send: Iterable[str] | None, key: Iterable[str] | None, game: bool = False) -> Self:
        return cls(tuple(dict.fromkeys(map(Address.parse, send or ()))), _parse_keys(key or ()), game)

    def tasks_with_keys(self, besides: Sequence[str]) -> list[str]:
        """Return the tasks that have a key, leaving out those in `besides`."""
        return [task for task in self.keys if task and task not in map(str.lower, besides)]

    def check_tasks(self, model_tasks: Sequence[str]) -> None:
        """Raise `InputError` if a key is assigned to an unknown task."""
        known = list(dict.fromkeys((*TASKS, *model_tasks, *self.task_codes)))
        if unknown := self.tasks_with_keys(besides=known):
            raise InputError(f"In --key, {unknown[0]!r:.60} is not a task. {suggest(unknown[0], known)}")


def _parse_keys(options: Iterable[str]) -> dict[str, str]:
    """Parse values of --key, such as `space` or `left=a`, into a key name for each task."""
    keys: dict[str, str] = {}
    for item in (item for option in options for item in split_list(option) or [""]):
        task, _, name = (part.strip() for part in item.lower().rpartition("="))
        if not name:
            raise InputError(
                f"--key is {item!r:.100}. Name a key, as in --key space, or one for a task "
                f"({', '.join(TASKS)}), as in --key left=a."
            )
        name = _ALIASES.get(name, name)
        if keys.setdefault(task, name) != name:
            raise InputError(
                f"--key gives both {keys[task]!r} and {name!r} to {task or 'every detection'}. Keep one, "
                "or say which task each is for, as in --key left=a --key right=d."
            )
    return keys
