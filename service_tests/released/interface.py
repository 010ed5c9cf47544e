"""Each public interface as a flat map from a place to its facts, and what breaks between two such maps.

A place is a route, a field, one type of a field, a flag, a name or an argument. Its facts may be:
`sent` (by the caller, not to it), `required`, `words` (all that it may hold), `default`, `parent` (the place
that it is part of), `is_type`, the limits of JSON Schema, and anything else, which must stay as it is.
"""

import contextlib
import inspect
import io
import re
import types
import typing
from importlib import import_module

import typer
from pydantic import BaseModel

LOWER_LIMITS = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
UPPER_LIMITS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")
# Beside each package's `__all__`, the names that docs/verify.md has had users import.
DOCUMENTED = {
    "conformald.modeling": ["ModelDescription", "Prediction", "PredictRequest", "verify"],
    "conformald.tables": ["read_file"],
}


def breaks(released, current):
    """What a program written against `released` can no longer count on."""
    found = [f"{place}: removed" for place in released if place not in current]
    for place, now in current.items():
        if place in released:
            found += [f"{place}: {change}" for change in _changes(released[place], now)]
        elif now.get("parent") in released and now.get("sent") and now.get("required"):
            found.append(f"{place}: new and required")
        elif now.get("parent") in released and not now.get("sent") and now.get("is_type"):
            found.append(f"{place}: a type that the answer never had")
    return found


def _changes(was, now):
    sent = was.get("sent", False)
    for fact in sorted(was.keys() | now.keys()):
        old, new = was.get(fact), now.get(fact)
        if fact == "required":
            broken = (new and not old) if sent else (old and not new)
        elif fact == "words":
            broken = new is not None and (sent if old is None else not set(old) <= set(new))
        elif fact in LOWER_LIMITS:
            broken = sent and new is not None and (old is None or new > old)
        elif fact in UPPER_LIMITS:
            broken = sent and new is not None and (old is None or new < old)
        elif fact in ("pattern", "closed"):
            broken = sent and new and new != old
        else:
            broken = fact in was and new != old
        if broken:
            yield f"`{fact}` was {old!r} and is {new!r}"


def of_openapi(document):
    def resolved(node):
        while "$ref" in node:
            target = document
            for key in node["$ref"].split("/")[1:]:
                target = target[key]
            node = target | {key: value for key, value in node.items() if key != "$ref"}
        return node

    places = {}

    def add(place, parent, schema, sent, **facts):
        schema = resolved(schema)
        places[place] = {"parent": parent, "sent": sent, **facts}
        for branch in branches(schema):
            add_type(f"{place}<{branch.get('type', 'any')}>", place, branch, sent)

    def branches(schema):
        parts = schema.get("anyOf") or schema.get("oneOf")
        return [branch for part in parts for branch in branches(resolved(part))] if parts else [schema]

    def add_type(place, parent, schema, sent):
        kept = {key: schema[key] for key in (*LOWER_LIMITS, *UPPER_LIMITS, "pattern") if key in schema}
        places[place] = {"parent": parent, "sent": sent, "is_type": True, **kept}
        if "enum" in schema or "const" in schema:
            places[place]["words"] = schema.get("enum") or [schema["const"]]
        if schema.get("additionalProperties") is False:
            places[place]["closed"] = True
        for name, part in schema.get("properties", {}).items():
            add(f"{place}.{name}", place, part, sent, required=name in schema.get("required", ()))
        for key in ("items", "additionalProperties"):
            if isinstance(schema.get(key), dict):
                add(f"{place}[]", place, schema[key], sent)

    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            route = f"{method.upper()} {path}"
            places[route] = {key: operation.get(key) for key in ("operationId", "tags", "x-role")}
            for given in map(resolved, operation.get("parameters", ())):
                place = f"{route} {given['in']} {given['name']}"
                add(place, route, given["schema"], True, required=given.get("required", False))
            if body := operation.get("requestBody"):
                places[f"{route} body"] = {"parent": route, "sent": True, "required": body.get("required")}
                for media, content in body["content"].items():
                    add(f"{route} body {media}", route, content.get("schema", {}), True)
            for status, response in operation["responses"].items():
                places[f"{route} {status}"] = {}
                for media, content in resolved(response).get("content", {}).items():
                    add(f"{route} {status} {media}", route, content.get("schema", {}), False)
    # Generated clients name their classes after these.
    return places | {f"schema {name}": {} for name in document["components"]["schemas"]}


def of_commands(app):
    root, places = typer.main.get_command(app), {}
    commands = {f"conformald {name}": command for name, command in root.commands.items()}
    for title, command in {"conformald": root, **commands}.items():
        places[title] = {}
        arguments = [given for given in command.params if given.param_type_name == "argument"]
        for given in command.params:
            facts = _argument(title, given.type_descriptor.annotation, given.required, given.default)
            if given.envvar:
                facts["variable"] = given.envvar
            if given.multiple or given.nargs == -1:
                facts["repeats"] = True
            facts["takes"] = "nothing" if getattr(given, "is_flag", False) else "a value"
            names = [f"argument {arguments.index(given)}"] if given in arguments else given.opts
            places |= {f"{title} {name}": facts for name in [*names, *given.secondary_opts]}
    return places


def of_serve():
    """Its flags, which come from the server's settings and so name its variables too."""
    from conformald.api import read_settings

    with contextlib.redirect_stdout(io.StringIO()) as said, contextlib.suppress(SystemExit):
        read_settings(["--help"])
    usage = said.getvalue().split("\n\n")[0]
    return {f"conformald serve {flag}": {} for flag in re.findall(r"--[a-z][a-z-]+", usage)}


def of_python():
    names = {module: import_module(module).__all__ for module in ("conformald", "conformald.client")}
    places = {}
    for module, public in (names | DOCUMENTED).items():
        for name in public:
            if hasattr(import_module(module), name):
                places |= of_object(f"{module}.{name}", getattr(import_module(module), name))
    return places


def of_object(place, found):
    if not inspect.isclass(found):
        return _of_function(place, found)
    places = {place: {}} | {f"{place} is a {base.__name__}": {} for base in _error_bases(found)}
    if not issubclass(found, BaseModel):
        places |= _of_function(f"{place}.__init__", found.__init__)
    elif found.model_config.get("extra") == "forbid" and found.model_config.get("frozen"):
        for name, field in found.model_fields.items():
            facts = _argument(place, field.annotation, field.is_required(), field.default)
            places[f"{place}({name})"] = facts
    return places | _attributes(place, found)


def _error_bases(cls):
    return cls.__mro__[1:-1] if issubclass(cls, Exception) else ()


def _attributes(place, cls):
    places = {}
    own = [base for base in reversed(cls.__mro__) if base.__module__.startswith("conformald")]
    for name, member in {name: member for base in own for name, member in vars(base).items()}.items():
        if name.startswith("_") and name not in ("__contains__", "__enter__", "__exit__"):
            continue
        if inspect.isfunction(member) and not name.startswith(("_", "model_")):
            places |= _of_function(f"{place}.{name}", member)
        elif inspect.isfunction(member) or isinstance(member, property):
            places[f"{place}.{name}"] = {}
    for name, field in getattr(cls, "model_fields", {}).items():
        places |= _of_value(f"{place}.{name}", field.annotation)
    return places


def _of_value(place, annotation):
    """An attribute of an answer, by how a program can use it."""
    places = {place: {}}
    for kind in _alternatives(annotation):
        origin, parts = typing.get_origin(kind) or kind, typing.get_args(kind)
        if inspect.isclass(origin) and issubclass(origin, BaseModel):
            title, inner = "object", _attributes(f"{place}<object>", origin)
        elif origin is list:
            title, inner = "list", _of_value(f"{place}<list>[]", parts[0])
        else:
            title, inner = "str" if origin is typing.Literal else origin.__name__, {}
        places |= {f"{place}<{title}>": {"parent": place, "is_type": True}} | inner
    return places


def _alternatives(annotation):
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return _alternatives(parts[0])
    if origin in (typing.Union, types.UnionType):
        return [kind for part in parts for kind in _alternatives(part)]
    return [annotation]


def _of_function(place, function):
    places = {place: {}}
    for position, (name, given) in enumerate(inspect.signature(function).parameters.items()):
        if given.kind is given.VAR_KEYWORD:
            for keywords in typing.get_args(given.annotation):
                places |= _of_keywords(place, keywords)
        elif name != "self":
            required = given.default is given.empty and given.kind is not given.VAR_POSITIONAL
            facts = _argument(place, given.annotation, required, given.default)
            if given.kind is not given.KEYWORD_ONLY:
                facts["position"] = position
            if given.kind is not given.POSITIONAL_ONLY:
                facts["by_name"] = True
            places[f"{place}({name})"] = facts
    return places


def _of_keywords(place, typed_dict):
    places = {}
    for name, annotation in typing.get_type_hints(typed_dict).items():
        places[f"{place}({name})"] = _argument(place, annotation, name in typed_dict.__required_keys__)
        for inner in filter(typing.is_typeddict, _alternatives(annotation)):
            places |= _of_keywords(f"{place}({name})", inner)
    return places


def _argument(parent, annotation, required, default=None):
    facts = {"parent": parent, "sent": True, "required": required}
    if isinstance(default, str | int | float):
        facts["default"] = default
    kinds = [kind for kind in _alternatives(annotation) if kind is not type(None)]
    if all(typing.get_origin(kind) is typing.Literal for kind in kinds):
        facts["words"] = [word for kind in kinds for word in typing.get_args(kind)]
    return facts
