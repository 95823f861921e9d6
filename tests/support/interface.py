"""All that a program can be written against. `python -m tests.support.interface` prints it, for saving."""

import ast
import importlib
import inspect
import json
import re
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import MagicMock

import click
from pydantic import BaseModel

PACKAGES = ("schemas", "character", "memory", "activities", "workflows", "workers", "api")


def offered():
    """Commands, flags, routes, keys, workflows, messages and tools, each as a line."""
    from activities.tools.base import discover
    from api.cli import main
    from api.web.app import make_app
    from schemas.settings import Settings
    from workers.worker import WORKFLOWS

    yield from _commands(main, "springdrift")
    app = make_app(SimpleNamespace(services=MagicMock(), temporal_ui=None), ["token"])
    for path, methods in app.openapi()["paths"].items():
        for method, route in methods.items():
            yield f"route {method} {path}"
            yield from (f"route {method} {path} {each['name']}" for each in route.get("parameters", ()))
    yield from _keys(Settings, "key ")
    for workflow in WORKFLOWS:
        definition = getattr(workflow, "__temporal_workflow_definition")
        messages = ["", *definition.signals, *definition.queries, *definition.updates]
        yield from (f"workflow {definition.name} {message}".strip() for message in messages)
    for tool in discover().values():
        yield from (f"tool {tool.name} {field}".strip() for field in ["", *tool.input.model_fields])


def _commands(command, name):
    yield f"command {name}"
    for option in (each for each in command.params if isinstance(each, click.Option)):
        yield from (f"command {name} {flag}" for flag in option.opts + option.secondary_opts)
    for word in list(getattr(command, "commands", ())):
        yield from _commands(command.commands[word], f"{name} {word}")


def _keys(model, prefix):
    for name, field in model.model_fields.items():
        yield prefix + name
        if isinstance(field.default, BaseModel):
            yield from _keys(type(field.default), f"{prefix}{name}.")


def public_names():
    """`module:name` and `module:Class.member`, for what each module defines or exports."""
    for package in PACKAGES:
        root = Path(importlib.import_module(package).__file__).parent
        for path in sorted(root.rglob("*.py")):
            module = ".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(".__init__")
            yield from (f"{module}:{name}" for name in _defined(ast.parse(path.read_text()).body))


def _defined(body, prefix=""):
    for node in body:
        targets = getattr(node, "targets", None) or [getattr(node, "target", None)]
        names = (
            [node.name]
            if hasattr(node, "name")
            else [each.id for each in targets if isinstance(each, ast.Name)]
        )
        if names == ["__all__"]:
            names = ast.literal_eval(node.value)
        for name in (name for name in names if re.match(r"(?!log$|[A-Z]$)[^_]", name)):
            yield prefix + name
            if isinstance(node, ast.ClassDef):
                yield from _defined(node.body, f"{prefix}{name}.")


def parameters(place):
    """Each as `name`, `name=` or `*name`, with `*` before the keyword-only. Raises if the name is gone."""
    module, _, path = place.partition(":")
    found = importlib.import_module(module)
    for name in path.split("."):
        annotated = (inspect.get_annotations(each) for each in getattr(found, "__mro__", ()))
        if any(name in each for each in annotated):
            return []
        found = getattr(found, name)
    if inspect.isclass(found) and issubclass(found, BaseModel):
        return ["*", *(name + "=" * (not field.is_required()) for name, field in found.model_fields.items())]
    if not inspect.isfunction(
        found.__init__ if inspect.isclass(found) else getattr(found, "__func__", found)
    ):
        return []
    listed = []
    for each in inspect.signature(found).parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in listed:
            listed.append("*")
        optional = each.default is not each.empty or each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        listed.append(each.name + "=" * optional)
    return listed


def still_callable(old, new):
    """Whether every call that `old` took is taken by `new`."""

    def positional(listed):
        return [name.rstrip("=") for name in listed[: listed.index("*") if "*" in listed else None]]

    kept = all(name in new or f"{name}=" in new for name in old if name != "*")
    nothing_more_needed = all(name in old or name.endswith("=") for name in new if name != "*")
    return kept and nothing_more_needed and positional(new)[: len(positional(old))] == positional(old)


if __name__ == "__main__":
    lines = [*offered(), *(f"name {place} {json.dumps(parameters(place))}" for place in public_names())]
    print("\n".join(dict.fromkeys(lines)))
