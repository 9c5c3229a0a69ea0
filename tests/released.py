"""What users can write programs against, as plain data that can be compared between releases."""

import argparse
import dataclasses
import importlib
import inspect
from typing import get_args

from pydantic import BaseModel

PACKAGES = ("pricing", "pricing.laws", "flows", "scenarios")


def python_names():
    """By name: the parameters of each function and class, and the attributes of each class."""
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            found[f"{package.__name__}.{name}"] = _described(getattr(package, name))
    return found


def _described(item):
    if inspect.isclass(item) and issubclass(item, Exception):
        return {"bases": [base.__name__ for base in item.__mro__[1:]]}
    parameters = inspect.signature(item).parameters.values()
    found = {
        "positional": " ".join(p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD),
        "required": " ".join(sorted(p.name for p in parameters if p.default is p.empty)),
        "defaults": [f"{p.name}={p.default!r}" for p in parameters if p.default is not p.empty],
    }
    if dataclasses.is_dataclass(item):
        found["attributes"] = [name for name in dir(item) if not name.startswith("_")]
    return found


def commands(parser):
    """By command: its arguments in order, its flags with how each is given, and those that it needs."""
    [subparsers] = [action for action in parser._actions if isinstance(action, argparse._SubParsersAction)]
    return {name: _command(command) for name, command in ({"": parser} | subparsers.choices).items()}


def _command(parser):
    options = [action for action in parser._actions if action.option_strings]
    takes = {None: " VALUE", "?": " [VALUE]", 0: ""}
    return {
        "positional": " ".join(action.dest for action in parser._actions if not action.option_strings),
        "required": " ".join(sorted(action.dest for action in options if action.required)),
        "flags": [flag + takes[action.nargs] for action in options for flag in action.option_strings],
        "choices": [f"{action.dest}={choice}" for action in options for choice in action.choices or ()],
    }


def job_keys(section):
    """Dotted, through every table."""
    for name, field in section.model_fields.items():
        yield name
        for kind in (field.annotation, *get_args(field.annotation)):
            if inspect.isclass(kind) and issubclass(kind, BaseModel):
                yield from (f"{name}.{key}" for key in job_keys(kind))


def json_keys(value):
    """Dotted, through every object and list."""
    if isinstance(value, list):
        return sorted({key for item in value for key in json_keys(item)})
    if not isinstance(value, dict):
        return []
    return sorted({*value, *(f"{name}.{key}" for name, item in value.items() for key in json_keys(item))})
