"""Group recordings by person, so that no model is fitted to two people."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rtcx.errors import InputError, listed
from rtcx.files.recording import Recording
from rtcx.study.core.inputs import (
    Source,
    absolute,
    expand_home,
    expand_sources,
    is_path,
    source_path,
    stem_of,
)

Sources = Source | Iterable[Source]
People = Sources | Mapping[str, Sources]

_PERSON = re.compile(
    r"(?<![a-z0-9])(?:sub-[a-z0-9]+|(?:subject|subj|sub|participant|person|patient|user)[-_ ]?\d+)"
    r"|^[sp]\d+|^[ab]\d\d(?=(?:\d\d)?[te]$)",
    re.IGNORECASE,
)
_NON_PERSON_WORDS = re.compile(
    r"(?:run|block|day|ses|session|sitting|visit)[-_ ]?\d+|(?<![a-z])ses-[a-z0-9]+|[-_ ]"
    r"|(?<![a-z])(?:rest|baseline|cued|test|control|check|practice|feedback|eeg|raw)(?![a-z])",
    re.IGNORECASE,
)
"""Parts of a name that identify a run, a day or a type of recording, and not a person."""
_PERSON_FILE = "training.json"
"""The file that marks a person's folder made by `rtcx session`."""


class Person(NamedTuple):
    """One person's recordings."""

    name: str
    cued: list[Source]
    rest: list[Source]


def find_people(sources: People, rest: People) -> list[Person]:
    """Group recordings by the keys of a dict, or else by the names of their files and folders."""
    cued = _group_by_key(sources) if isinstance(sources, Mapping) else _group_by_path(sources)
    if not cued or not all(cued.values()):
        raise InputError("There is nothing to compare the methods on. Give each person a cued recording.")
    resting = _group_by_key(rest) if isinstance(rest, Mapping) else _assign_rest(expand_sources(rest), cued)
    if unknown := [name for name in resting if name not in cued]:
        raise InputError(
            f"Rest recordings are given for {listed(unknown)}, but the people are {listed(cued)}."
        )
    return [Person(name, files, resting.get(name, [])) for name, files in cued.items()]


def _group_by_key(people: Mapping[str, Sources]) -> dict[str, list[Source]]:
    return {str(name): expand_sources(sources) for name, sources in people.items()}


def _group_by_path(sources: Sources) -> dict[str, list[Source]]:
    """Group recordings by the person that their paths identify. Raise an error if that is ambiguous."""
    is_one = is_path(sources) or hasattr(sources, "ch_names")
    given: list[Any] = list(sources) if isinstance(sources, Iterable) and not is_one else [sources]
    files = expand_sources(given)
    paths = [absolute(source_path(file)) for file in files]
    n_shared = _n_shared_folders(paths)
    names = [_person_in(path, n_shared) for path in paths]
    has_folder = any(is_path(each) and expand_home(each).is_dir() for each in given)
    if not any(names):
        if has_folder and not any((path.parent / _PERSON_FILE).exists() for path in paths):
            _check_one_person(paths)
        return {paths[0].parent.name if paths[0].exists() else "person": files} if files else {}
    # If only one person is named, files with generic names such as rest.edf are theirs too.
    if len(set(filter(None, names))) == 1 and all(
        name or not _NON_PERSON_WORDS.sub("", stem_of(path)) for name, path in zip(names, paths, strict=True)
    ):
        return {next(filter(None, names)): files}
    if not all(names):
        raise InputError(
            f"It is not clear which person {paths[names.index('')].name} belongs to "
            f"({listed(dict.fromkeys(filter(None, names)))}). Put each person's recordings in a folder of "
            "their own."
        )
    people: dict[str, list[Source]] = {}
    for name, file in zip(names, files, strict=True):
        people.setdefault(name, []).append(file)
    return people


def _n_shared_folders(paths: Sequence[Path]) -> int:
    """Count the leading folders that all the paths have in common."""
    levels = zip(*(path.parent.parts for path in paths), strict=False)
    is_shared = [len(set(level)) == 1 for level in levels]
    return [*is_shared, False].index(False)


def _person_in(path: Path, n_shared: int) -> str:
    """Return a name for the person: the path's distinguishing folders, and any ID in its file name.

    The name is empty if the path has neither.
    """
    folders = [name for name in path.parent.parts[n_shared:] if _NON_PERSON_WORDS.sub("", name)]
    named = _PERSON.search(stem_of(path))
    # Files with the same name in different folders may be from different people, so folders always count.
    parts = dict.fromkeys([*folders, *([named[0]] if named else [])])
    return "/".join(parts)


def _check_one_person(paths: Sequence[Path]) -> None:
    """Refuse a folder whose files differ in more than their run or day, such as ann.edf and bob.edf."""
    names = {_NON_PERSON_WORDS.sub("", stem_of(path)).casefold(): path.name for path in paths}
    names.pop("", None)
    if len(names) > 1:
        raise InputError(
            f"It is not clear whether {listed(names.values(), 3)} are from one person. If they are, list the "
            "files instead of their folder. If not, put each person's recordings in a folder of their own."
        )


def _assign_rest(rest: Sequence[Source], cued: Mapping[str, list[Source]]) -> dict[str, list[Source]]:
    """Assign each recording of rest to one of the people in `cued`, based on its path."""
    people: dict[str, list[Source]] = {}
    for source in rest:
        path = absolute(source_path(source))
        named = _PERSON.search(stem_of(path))
        owners = [name for name in cued if set(name.split("/")) <= {*path.parts, named and named[0]}]
        if len(cued) == 1 and not (named and _PERSON.search(next(iter(cued)))):
            owners = list(cued)
        if len(owners) != 1:
            name = source.name if isinstance(source, Recording) else path.name
            raise InputError(
                f"The rest recording {name} does not belong to one of {listed(cued)}. Put it in its "
                "person's folder, or in Python give rest= a dict by person."
            )
        people.setdefault(owners[0], []).append(source)
    return people
