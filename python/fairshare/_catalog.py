"""Describes a class to the native catalog."""

from __future__ import annotations

import hashlib
import inspect
import re
from collections.abc import Iterator
from types import CodeType, FunctionType, MemberDescriptorType

from . import _native
from ._algorithms import Admission, Algorithm, Discipline, Rule
from ._errors import InputError

KINDS = {Rule: "rule", Admission: "admission", Discipline: "discipline"}


class Entry:
    def __init__(self, algorithm: type) -> None:
        kinds = [kind for base, kind in KINDS.items() if issubclass(algorithm, base)]
        if len(kinds) != 1:
            raise InputError(
                f"`{algorithm.__name__}` is not a rule or a queue\n"
                "  fix: derive it from one of fairshare.Rule, Admission and Discipline"
            )
        self.algorithm: type[Algorithm] = algorithm
        self.kind = kinds[0]
        self.name = name_of(algorithm)
        self.parameters = [
            (keyword, parameter.default)
            for keyword, parameter in inspect.signature(algorithm).parameters.items()
            if keyword.lower() != "source" and can_be_written(parameter.default)
        ]
        code = "\n".join(fingerprint(algorithm, set()))
        self.source = hashlib.sha256(code.encode()).hexdigest()[:8]

    def make(self, context: object, settings: dict[str, object]) -> Algorithm:
        instance = object.__new__(self.algorithm)
        # Unlike an assignment, this works on a frozen dataclass.
        object.__setattr__(instance, "setup" if self.kind == "rule" else "link", context)
        self.algorithm.__init__(instance, **settings)
        return instance


def name_of(algorithm: type) -> str:
    """`MyRule` is `my-rule`. `Reno` is `py-reno`, so that it can run beside the built-in one."""
    name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|[\W_]+", "-", algorithm.__name__).strip("-").lower()
    return f"py-{name}" if _native.is_built_in(name) else name


def can_be_written(value: object) -> bool:
    """Whether `value` can stand in `name:key=value,key=value`."""
    if isinstance(value, str):
        return value != "" and value == value.strip() and "," not in value
    return isinstance(value, (int, float))


def fingerprint(thing: object, seen: set[int]) -> Iterator[str]:
    """What decides how a class behaves: its code, and the values and functions that it names.

    A notebook keeps no source of its classes, so this uses the compiled code. It does not look
    inside modules, or objects of other types.
    """
    if thing is None or isinstance(thing, (int, float, complex, str, bytes)):
        yield repr(thing)
    elif isinstance(thing, (set, frozenset)):
        yield from sorted("".join(fingerprint(item, seen)) for item in thing)
    elif id(thing) not in seen:
        for part in parts(thing):
            yield from fingerprint(part, seen | {id(thing)})


def parts(thing: object) -> list[object]:
    if isinstance(thing, (tuple, list)):
        return list(thing)
    if isinstance(thing, dict):
        return list(thing.items())
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_consts, thing.co_names]
    if isinstance(thing, (staticmethod, classmethod)):
        return [thing.__func__]
    if isinstance(thing, property):
        return [thing.fget, thing.fset]
    if isinstance(thing, FunctionType):
        named = [thing.__globals__.get(name) for name in names_in(thing.__code__)]
        # Skip imported names, which would pull in much of their library.
        own = [
            value
            for value in named
            if getattr(value, "__module__", None) in (None, thing.__module__)
        ]
        enclosed = [cell.cell_contents for cell in thing.__closure__ or ()]
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, own, enclosed]
    if isinstance(thing, type):
        bases = [base for base in thing.__mro__ if base.__module__ != Rule.__module__]
        members = [member for base in bases for member in vars(base).items()]
        return [
            (name, member)
            for name, member in members
            if (name == "__init__" or not name.startswith("__"))
            and not isinstance(member, MemberDescriptorType)
        ]
    return []


def names_in(code: CodeType) -> list[str]:
    nested = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    inner = [name for constant in nested for name in names_in(constant)]
    return [*code.co_names, *inner]
