"""Describes the public surface of whichever sdrcoop is imported. `test_compatibility.py` compares two.

To record a release, run this file with that release on the path:

    python -P tests/surface.py > tests/released/surface.json
"""

import csv
import dataclasses
import importlib
import inspect
import json
import tempfile
from pathlib import Path

import msgspec
import typer.main

import sdrcoop
from sdrcoop import config, pytest_plugin
from sdrcoop.cli import build_app

EXPORTING = ("sdrcoop", "sdrcoop.config", "sdrcoop.routing", "sdrcoop.results", "sdrcoop.radio")
SHOWN_IN_THE_MANUAL = {
    "sdrcoop.radio.air": ("Air",),
    "sdrcoop.radio.virtual": ("Emulator",),
    "sdrcoop.coding": ("Decoder", "Graph", "PacketCode", "encode"),
    "sdrcoop.relay": ("Node", "make_plan"),
}


def parameter(place, required, **more):
    """A function's parameter, a command's argument, or a settings key. A named one has no `place`."""
    return {"place": place, "required": required, **more}


def parameters(function):
    try:
        found = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    except (TypeError, ValueError):  # a property, or an exception that takes what its base does
        return {}
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return {
        stars.get(p.kind, p.name): parameter(
            place if p.kind <= p.VAR_POSITIONAL else None, p.default is p.empty and p.kind not in stars
        )
        for place, p in enumerate(found)
    }


def members(kind):
    """The public methods, properties and fields that sdrcoop gives a class."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("sdrcoop")]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    return sorted(name for name in names if not name.startswith("_"))


def api():
    modules = {name: importlib.import_module(name).__all__ for name in EXPORTING} | SHOWN_IN_THE_MANUAL
    for module, names in modules.items():
        for name in names:
            thing = getattr(importlib.import_module(module), name)
            is_class = inspect.isclass(thing)
            is_protocol = getattr(thing, "_is_protocol", False)
            is_called = (is_class and not is_protocol) or inspect.isfunction(thing)
            yield f"{module}.{name}", parameters(thing) if is_called else {}
            for member in members(thing) if is_class else ():
                yield f"{module}.{name}.{member}", parameters(getattr(thing, member, None))
    for name in dir(pytest_plugin):
        if name.startswith("sdrcoop_"):
            yield f"fixture {name}", {}


def commands():
    program = typer.main.get_command(build_app())
    for name, command in {"": program, **program.commands}.items():
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        found = {f"argument {k + 1}": parameter(k, p.required) for k, p in enumerate(arguments)}
        for option in command.params:
            for flag in () if option in arguments else (*option.opts, *option.secondary_opts):
                found[flag] = parameter(None, option.required, takes_value=not option.is_flag)
        yield f"sdrcoop {name}".strip(), found


def settings(path, kind):
    """Each table with its keys and their plain defaults, and each word that a key takes."""
    if isinstance(kind, msgspec.inspect.StructType):
        keys = {field.encode_name: parameter(None, field.required) for field in kind.fields}
        for field in kind.fields:
            if isinstance(field.default, str | int | float):
                keys[field.encode_name]["default"] = field.default
            yield from settings(f"{path}.{field.encode_name}", field.type)
        yield path, keys
    for word in getattr(kind, "values", ()):
        yield f"{path} = {word}", {}
    for inner in (*getattr(kind, "types", ()), getattr(kind, "item_type", None), getattr(kind, "type", None)):
        if inner is not None:
            yield from settings(path, inner)


def keys():
    yield from settings("testbed", msgspec.inspect.type_info(config.Testbed))
    yield from settings("experiment", msgspec.inspect.type_info(config.Experiment))


def columns():
    nodes = tuple(config.NodeConfig(name=name, position_m=(x,)) for x, name in enumerate("ab"))
    sounding = config.SoundingConfig(repeats=2, source="a", destination="b")
    testbed = config.Testbed(radio=config.RadioConfig(backend="sim"), nodes=nodes, sounding=sounding)
    schemes = (config.SchemeConfig(),)
    experiment = config.Experiment(source="a", destination="b", power_db=(-10,), packets=1, schemes=schemes)
    with tempfile.TemporaryDirectory() as folder:
        sdrcoop.measure(testbed, Path(folder, "measure"), report=False)
        sdrcoop.run(testbed, experiment, Path(folder, "run"), report=False)
        for path in sorted(Path(folder).glob("*/*.csv")):
            with path.open(encoding="utf-8-sig", newline="") as file:
                titles = next(csv.reader(file))
            yield f"{path.parent.name}: {path.name}", {title: parameter(None, False) for title in titles}


PARTS = {"api": api, "commands": commands, "keys": keys, "columns": columns}

if __name__ == "__main__":
    entries = [json.dumps([part, *entry]) for part, describe in PARTS.items() for entry in describe()]
    print("[\n" + ",\n".join(entries) + "\n]")
