"""The public surface as a list of plain facts. `tests.freeze` pins it at a release."""

import dataclasses
import inspect

import typer

import halfwidth
import halfwidth_client
from halfwidth.api.app import create_app
from halfwidth.api.settings import Settings
from halfwidth.cli.main import app

REQUIRES = " requires "
_SPECIAL = {"__enter__", "__exit__", "__aenter__", "__aexit__", "__getitem__", "_repr_html_"}


def _call(name, function):
    yield f"{name} can be called"
    for position, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            yield f"{name} takes any {argument.kind.description} arguments"
            continue
        if argument.kind != argument.KEYWORD_ONLY:
            yield f"{name} takes {argument.name} at position {position}"
        if argument.kind != argument.POSITIONAL_ONLY:
            yield f"{name} takes {argument.name} by keyword"
        if argument.default is argument.empty:
            yield f"{name}{REQUIRES}{argument.name}"
        else:
            yield f"{name} defaults {argument.name} to {argument.default!r}"


def _class(name, kind):
    for base in kind.__mro__[1:-1]:
        if base.__name__ in halfwidth_client.__all__ or base.__module__ == "builtins":
            yield f"{name} is a {base.__name__}"
    if inspect.isfunction(kind.__init__):
        yield from _call(name, kind)
    if dataclasses.is_dataclass(kind):
        yield from (f"{name} has {field.name}" for field in dataclasses.fields(kind))
    for member_name, member in inspect.getmembers(kind):
        if member_name.startswith("_") and member_name not in _SPECIAL:
            continue
        if isinstance(member, property):
            yield f"{name} has {member_name}"
        elif inspect.isfunction(member) or inspect.ismethod(member):
            yield from _call(f"{name}.{member_name}", member)


def python():
    for package in (halfwidth, halfwidth_client):
        for name in package.__all__:
            thing, full_name = getattr(package, name), f"{package.__name__}.{name}"
            yield f"{full_name} is exported"
            yield from (_class if inspect.isclass(thing) else _call)(full_name, thing)


def commands():
    top = typer.main.get_command(app)
    for name, command in {"halfwidth": top, **{f"halfwidth {n}": c for n, c in top.commands.items()}}.items():
        yield f"{name} can be called"
        arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
        for parameter in command.params:
            if parameter in arguments:
                label = f"argument {arguments.index(parameter) + 1}"
                yield f"{name} takes {label}"
            else:
                label = parameter.opts[0]
                value = "" if parameter.is_flag else " with a value"
                yield from (f"{name} takes {flag}{value}" for flag in (*parameter.opts, *parameter.secondary_opts))
            if parameter.required:
                yield f"{name}{REQUIRES}{label}"
            if parameter.envvar:
                yield f"{parameter.envvar} is read"
    yield from (f"HALFWIDTH_{name.upper()} is read" for name in Settings.model_fields)


def _fields(where, schema, schemas, sent):
    """Schemas' own names are not promised, so each field is known by the way to it."""
    if "$ref" in schema:
        schema = schemas[schema["$ref"].rpartition("/")[2]]
    for option in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
        yield from _fields(where, option, schemas, sent)
    if isinstance(schema.get("items"), dict):
        yield from _fields(f"{where}[]", schema["items"], schemas, sent)
    for value in schema.get("enum", [schema["const"]] if "const" in schema else ()):
        yield f"{where} may be {value!r}"
    properties = schema.get("properties", {})
    kind = properties.get("kind", {})
    kinds = kind.get("enum", [kind["const"]] if "const" in kind else ())
    for place in [f"{where}({name})" for name in kinds] or [where]:
        for name, field in properties.items():
            yield f"{place} has {name}"
            if sent and name in schema.get("required", ()):
                yield f"{place}{REQUIRES}{name}"
            yield from _fields(f"{place}.{name}", field, schemas, sent)


def routes():
    document = create_app().openapi()
    schemas = document["components"]["schemas"]
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            yield f"{route} can be called"
            for parameter in operation.get("parameters", ()):
                yield f"{route} takes {parameter['name']} in its {parameter['in']}"
                if parameter.get("required"):
                    yield f"{route}{REQUIRES}{parameter['name']}"
            for media, content in operation.get("requestBody", {}).get("content", {}).items():
                yield f"{route} takes {media}"
                yield from _fields(f"{route} body", content["schema"], schemas, sent=True)
            for status, response in operation["responses"].items():
                yield f"{route} may answer {status}"
                for content in response.get("content", {}).values() if status.startswith("2") else ():
                    yield from _fields(f"{route} answer", content["schema"], schemas, sent=False)


def facts():
    return {*python(), *commands(), *routes()}


def breaks(released, now):
    """What was promised and is gone, and what something that was released has come to require."""
    gone = {fact for fact in released - now if REQUIRES not in fact}
    subjects = {fact.removesuffix(" can be called").partition(" has ")[0] for fact in released}
    demanded = {fact for fact in now - released if REQUIRES in fact and fact.partition(REQUIRES)[0] in subjects}
    return sorted(gone | demanded)
