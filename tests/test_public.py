"""The public surface. Programs written against a release must keep working, so it only ever grows."""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path

import typer.main

from gpucodec._cli.app import app
from gpucodec._collection.opening import Collection
from gpucodec._collection.outcomes import Summary

PINNED = Path(__file__).parent / "golden" / "public.json"
MODULES = ("", ".numcodecs", ".pillow", ".reference", ".torch", ".zarr")


def signature(function):
    found = inspect.signature(function)
    bare = [parameter.replace(annotation=parameter.empty) for parameter in found.parameters.values()]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def describe(value):
    if not inspect.isclass(value):
        return signature(value)
    members = {"bases": [base.__name__ for base in value.__bases__]}
    if dataclasses.is_dataclass(value):
        members["fields"] = [field.name for field in dataclasses.fields(value) if field.name[0] != "_"]
    for name, member in vars(value).items():
        if inspect.isfunction(member) and (name[0] != "_" or name == "__init__"):
            members[name] = signature(member)
        elif isinstance(member, property) and name[0] != "_":
            members[name] = "property"
    return members


def surface():
    found = {"the collections' summary": describe(Summary), "an open collection": signature(Collection.read)}
    for suffix in MODULES:
        module = importlib.import_module(f"gpucodec{suffix}")
        found |= {f"{module.__name__}.{name}": describe(getattr(module, name)) for name in module.__all__}
    for name, command in typer.main.get_command(app).commands.items():
        found[f"gpucodec {name}"] = [flag for parameter in command.params for flag in parameter.opts]
    return found


def test_public_names_signatures_and_flags_are_those_that_were_released():
    assert surface() == json.loads(PINNED.read_text())


def test_no_other_module_is_public():
    package = Path(inspect.getfile(importlib.import_module("gpucodec"))).parent
    public = {
        f".{path.stem}" for path in package.iterdir() if path.name[0] != "_" and path.name != "py.typed"
    }
    assert public == set(MODULES[1:])
