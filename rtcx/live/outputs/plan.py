"""What --send, --key and --game ask for, checked before anything is opened."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self
from urllib.parse import urlsplit

from rtcx._utils.text import split_list
from rtcx.errors import InputError, suggest
from rtcx.markers import TASKS

LOOPBACK = "127.0.0.1"
SCHEMES = ("udp", "osc", "ws")
ANY_DETECTION = ""
_ALIASES = {"return": "enter", "escape": "esc"}


class Address(NamedTuple):
    scheme: str
    host: str
    port: int

    @classmethod
    def parse(cls, url: str) -> Self:
        try:
            parts = urlsplit(url.strip())
            has_more = parts.path.strip("/") or parts.query or parts.fragment or "@" in parts.netloc
            if parts.scheme in SCHEMES and parts.port and not has_more:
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
    addresses: tuple[Address, ...] = ()
    keys: dict[str, str] = field(default_factory=dict)
    """The name of the key for each task, and for `ANY_DETECTION`."""
    game: bool = False
    task_codes: dict[str, int] = field(default_factory=dict)
    """The marker code of each task of a session's protocol."""

    @classmethod
    def parse(cls, send: Iterable[str] | None, key: Iterable[str] | None, game: bool = False) -> Self:
        return cls(tuple(dict.fromkeys(map(Address.parse, send or ()))), _parse_keys(key or ()), game)

    def keyed_tasks(self, besides: Sequence[str]) -> list[str]:
        return [task for task in self.keys if task and task not in map(str.lower, besides)]

    def check_tasks(self, of_model: Sequence[str]) -> None:
        known = list(dict.fromkeys((*TASKS, *of_model, *self.task_codes)))
        if unknown := self.keyed_tasks(besides=known):
            raise InputError(f"In --key, {unknown[0]!r:.60} is no task. {suggest(unknown[0], known)}")


def _parse_keys(options: Iterable[str]) -> dict[str, str]:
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
