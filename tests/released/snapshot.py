"""The public interface as plain data, and the ways in which a later one may break it.

To freeze a new release, run `python -m tests.released.snapshot > tests/released/interface/VERSION.json` on it.
Only what its README and manual show is frozen. Never change the file of an earlier release.
"""

import dataclasses
import enum
import inspect
import json
import re
from collections.abc import Mapping
from pathlib import Path

import rabiesjax as rj
from rabiesjax import cases
from rabiesjax.cli import COMMANDS, build_app
from tests.released.keys import describe_keys

ROOT = Path(__file__).parents[2]
PROTOCOLS = ("__call__", "__getitem__", "__iter__", "__len__")
SAME_IN_A_DICT = ("__getitem__", "__iter__", "__len__", "items", "keys", "values")
"""The methods of any mapping that are called on a dict in the same way. Its `get` takes no keywords."""
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def is_simple(value):
    if isinstance(value, tuple | list):
        return all(map(is_simple, value))
    return value is None or isinstance(value, int | float | str)


def simple_default(value):
    """A default that JSON can hold. Of any other, only its being there is frozen."""
    return {"default": json.loads(json.dumps(value))} if is_simple(value) else {}


def describe_arguments(function):
    return [
        {
            "name": one.name,
            "kind": one.kind.name,
            "required": one.default is one.empty and one.kind.name not in VARIADIC,
            **simple_default(one.default),
        }
        for one in inspect.signature(function).parameters.values()
    ]


def describe_member(cls, name):
    """Fields and properties are read alike, so one may become the other."""
    member = inspect.getattr_static(cls, name, None)
    if name in SAME_IN_A_DICT and member is vars(dict)[name]:
        member = getattr(Mapping, name)  # Those of dict have no signatures.
    if isinstance(member, classmethod | staticmethod) and inspect.isfunction(member.__func__):
        return {"kind": "class method", "arguments": describe_arguments(getattr(cls, name))}
    if inspect.isfunction(member):
        return {"kind": "method", "arguments": describe_arguments(member)[1:]}
    return {"kind": "attribute"}


def describe_class(cls):
    if issubclass(cls, BaseException):
        return {"kind": "exception", "bases": [base.__name__ for base in cls.__mro__[1:]]}
    if issubclass(cls, enum.Enum):
        members = {name: {"kind": "constant", "value": one.value} for name, one in cls.__members__.items()}
        members |= {name: {"kind": "attribute"} for name, one in vars(cls).items() if isinstance(one, property)}
        return {"kind": "enumeration", "members": members}
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    names = sorted(name for name in {*dir(cls), *fields} if not name.startswith("_") or name in PROTOCOLS)
    return {
        "kind": "class",
        "bases": [name for name in rj.__all__ if getattr(rj, name) in cls.__mro__[1:]],
        "arguments": describe_arguments(cls),
        "members": {name: describe_member(cls, name) for name in names},
    }


def describe(thing):
    if inspect.isclass(thing):
        return describe_class(thing)
    if isinstance(thing, rj.Model):
        members = {name: {"kind": "parameter"} for name in thing.parameters}
        return {"kind": "model", "members": members | {name: {"kind": "state"} for name in thing.states}}
    if callable(thing):
        return {"kind": "function", "arguments": describe_arguments(thing)}
    return {"kind": "attribute"}


def is_plot(thing):
    return inspect.isfunction(thing) and "ax" in inspect.signature(thing).parameters


def public_names():
    spaces = {
        "rj": (rj, rj.__all__),
        "rj.cases": (cases, cases.__all__),
        "rj.models": (rj.models, rj.models.BUNDLED),
        "rj.plots": (rj.plots, [name for name, one in vars(rj.plots).items() if is_plot(one)]),
    }
    return {f"{prefix}.{name}": getattr(module, name) for prefix, (module, names) in spaces.items() for name in names}


def describe_commands():
    app = build_app()
    found = {name: app[name].assemble_argument_collection(default_parameter=app.default_parameter) for name in COMMANDS}
    return {name: [describe_option(one) for one in options if not one.children] for name, options in found.items()}


def describe_option(option):
    return {
        "flags": [name for name in option.names if name.startswith("-")],
        "position": option.index,
        "required": option.required,
        "takes_value": not option.is_flag(),
        "takes_several": bool(option.parameter.consume_multiple) or option.is_var_positional(),
        "repeats": option.token_count()[1],
        "choices": list(option.get_choices() or ()),
        **simple_default(option.field_info.default),
    }


def default_breaks(old, new, where):
    if new["required"] and not old["required"]:
        yield f"{where} is now required"
    elif "default" in old and ("default" not in new or new["default"] != old["default"]):
        yield f"{where} no longer defaults to {old['default']!r}"


def argument_breaks(old, new, where):
    """An argument is found as a caller would pass it: by its place, by its name, or both."""
    by_place = dict(enumerate(one for one in new if one["kind"] in POSITIONAL))
    by_name = {one["name"]: one for one in new if one["kind"] in ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")}
    variadic = {one["kind"]: one for one in new if one["kind"] in VARIADIC}
    kept = []
    for place, was in enumerate(old):
        placed, named = by_place.get(place), by_name.get(was["name"])
        now = {
            "POSITIONAL_ONLY": placed,
            "POSITIONAL_OR_KEYWORD": named if named is placed else None,
            "KEYWORD_ONLY": named,
            **variadic,
        }.get(was["kind"])
        if now is None:
            yield f"{where}({was['name']}) was removed, renamed or moved"
        else:
            kept.append(now)
            yield from default_breaks(was, now, f"{where}({was['name']})")
    yield from (f"{where}({one['name']}) is new and required" for one in new if one["required"] and one not in kept)


def name_breaks(old, new, where):
    """A sentence for each way in which code written for `old` could fail with `new`."""
    if new is None or new["kind"] != old["kind"]:
        yield f"{where} ({old['kind']}) is gone"
        return
    if new.get("value") != old.get("value"):
        yield f"{where} is no longer {old['value']!r}"
    yield from (f"{where} is no longer a {base}" for base in old.get("bases", ()) if base not in new["bases"])
    yield from argument_breaks(old.get("arguments", ()), new.get("arguments", ()), where)
    for name, member in old.get("members", {}).items():
        yield from name_breaks(member, new["members"].get(name), f"{where}.{name}")


def command_breaks(old, new):
    """A sentence for each way in which a command line written for `old` could fail with `new`."""
    kept = []
    for was in old:
        where = " ".join(was["flags"]) or f"argument {was['position'] + 1}"
        same = [
            one for one in new if set(was["flags"]) <= set(one["flags"]) and was["position"] in (None, one["position"])
        ]
        if not same:
            yield f"{where} was removed, renamed or moved"
            continue
        kept.append(now := same[0])
        yield from default_breaks(was, now, where)
        if was["takes_value"] != now["takes_value"] or any(was[key] > now[key] for key in ("takes_several", "repeats")):
            yield f"{where} takes another number of values"
        if now["choices"]:
            yield from (f"{where} no longer takes {one}" for one in was["choices"] if one not in now["choices"])
    for one in new:
        if one["required"] and one not in kept:
            yield f"{' '.join(one['flags']) or 'an argument'} is new and required"


def shown_in_manual():
    """The words in the code, inline or in blocks, of the README, the manual, its notebooks and its scripts."""
    pages = "\n".join(path.read_text(encoding="utf-8") for path in (ROOT / "README.md", *ROOT.glob("docs/**/*.md")))
    code = re.findall(r"```.*?```|`[^`]+`", pages, re.S)
    code += [path.read_text(encoding="utf-8") for path in (*ROOT.glob("docs/**/*.ipynb"), *ROOT.glob("fits/**/*.*"))]
    return set(re.findall(r"\w+", " ".join(code))) | set(PROTOCOLS)


def documented_interface():
    shown = shown_in_manual()
    names = {name: describe(thing) for name, thing in public_names().items() if name.rpartition(".")[2] in shown}
    for one in names.values():
        if one["kind"] == "class":
            one["members"] = {name: member for name, member in one["members"].items() if name in shown}
    keys = {where: [key for key in own if set(key.split(".")) <= shown] for where, own in describe_keys().items()}
    return {"names": names, "commands": describe_commands(), "keys": keys}


if __name__ == "__main__":
    print(json.dumps(documented_interface(), indent=1))
