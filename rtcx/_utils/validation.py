"""Reword pydantic's validation errors for the user who wrote a table of settings."""

from typing import Any

from pydantic import BaseModel, ValidationError

from rtcx.errors import suggest


def validation_message(root: type[BaseModel], error: ValidationError, where: str) -> str:
    """Turn the first error of a pydantic validation into a message that names the key.

    `where` is the name of the table that `root` describes, or empty at the top level of a file. Only fields
    that are themselves models are followed, so validate the tables in a list or a dict one by one.
    """
    problem = error.errors()[0]
    table: Any = root
    keys = []
    for part in problem["loc"]:
        # Stop at the first part that is not a key, such as a position in a list or a member of a union.
        if not hasattr(table, "model_fields") or not isinstance(part, str):
            break
        keys.append(part)
        if part in table.model_fields:
            table = table.model_fields[part].annotation
    key = ".".join([where, *keys] if where else keys)
    if problem["type"] == "extra_forbidden":
        return f"{key!r} is not a setting. {_remedy_for_key(root, table, keys[-1])}"
    if problem["type"] == "value_error":
        reason = str(problem["ctx"]["error"]).rstrip("?.")
        ending = "?" if str(problem["ctx"]["error"]).endswith("?") else "."
        return f"{key}: {reason}{ending}" if key else reason + ending
    if problem["type"] == "missing":
        return f"{key} is missing. Add it."
    wanted = problem["msg"].replace("Input", "it").replace("tuple", "list").replace("dictionary", "table")
    # For a table, pydantic ends with "or instance of SomeClass", which means nothing in a file.
    wanted = wanted.split(" or instance")[0]
    return f"{key or 'The value'} is {problem['input']!r:.80}, but {wanted}."


def _remedy_for_key(root: type[BaseModel], table: type[BaseModel], key: str) -> str:
    """Return a sentence that names the table where an unknown key belongs, or suggests another key."""
    if table is not root and key in root.model_fields:
        return "It belongs at the top, before any [table]."
    for name, field in root.model_fields.items():
        if key in getattr(field.annotation, "model_fields", ()):
            return f"It belongs under [{name}]."
    return suggest(key, table.model_fields)
