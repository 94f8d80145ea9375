"""Python values as a command's arguments."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Mapping
from numbers import Integral, Real

from ._algorithms import Algorithm, Choice
from ._catalog import Entry
from ._errors import InputError


class Request:
    """A command, with the classes that it names."""

    def __init__(self, command: str, algorithms: Iterable[type[Algorithm]] = ()) -> None:
        self.options = [command]
        self.operands: list[str] = []
        self.input = ""
        self.entries: dict[str, Entry] = {}
        for algorithm in each(algorithms):
            self.text(algorithm)

    def args(self) -> list[str]:
        return [*self.options, "--", *self.operands]

    def add(self, **options: object) -> None:
        """`None` and `False` leave an option out, and a list repeats it."""
        for name, value in options.items():
            flag = "--" + name.replace("_", "-")
            if value is True:
                self.options.append(flag)
            elif isinstance(value, Mapping):
                self.options += [f"{flag}={key}={self.text(item)}" for key, item in value.items()]
            elif value is not None and value is not False:
                self.options += [f"{flag}={self.text(item)}" for item in each(value)]

    def add_scenario(self, scenario: object) -> None:
        if isinstance(scenario, Mapping):
            self.input = self.toml(scenario)
        self.operands.append("-" if isinstance(scenario, Mapping) else self.text(scenario))

    def text(self, value: object) -> str:
        if isinstance(value, Choice):
            settings = ",".join(f"{key}={self.text(item)}" for key, item in value.settings.items())
            return f"{self.text(value.algorithm)}:{settings}"
        if isinstance(value, type):
            return self.enter(value)
        if isinstance(value, Algorithm):
            name = type(value).__name__
            raise InputError(
                f"an instance of `{name}` cannot run, as each run needs its own\n"
                f"  fix: give the class, or `{name}.using(key=value)`"
            )
        if isinstance(value, os.PathLike):
            return os.fsdecode(value)
        if isinstance(value, bool):
            return str(value).lower()
        return str(value) if is_single(value) else ",".join(map(self.text, each(value)))

    def enter(self, algorithm: type) -> str:
        entry = Entry(algorithm)
        # The catalog ignores dashes in names.
        if self.entries.setdefault(entry.name.replace("-", ""), entry).algorithm is not algorithm:
            raise InputError(f"two classes are called `{entry.name}`\n  fix: rename one of them")
        return entry.name

    def toml(self, scenario: Mapping[str, object]) -> str:
        """One key per line, so that an error can point at it."""
        lines: list[str] = []
        tables: list[str] = []
        for key, value in scenario.items():
            inner = [value] if isinstance(value, Mapping) else each(value)
            if inner and all(isinstance(table, Mapping) for table in inner):
                heading = f"[{quoted(key)}]" if isinstance(value, Mapping) else f"[[{quoted(key)}]]"
                for table in inner:
                    assert isinstance(table, Mapping)
                    tables += [heading, *self.lines(table)]
            else:
                lines += self.lines({key: value})
        return "\n".join([*lines, *tables, ""])

    def lines(self, table: Mapping[str, object]) -> list[str]:
        return [
            f"{quoted(key)} = {self.value(item)}" for key, item in table.items() if item is not None
        ]

    def value(self, value: object) -> str:
        if isinstance(value, Mapping):
            return "{" + ", ".join(self.lines(value)) + "}"
        if not is_single(value):
            return "[" + ", ".join(map(self.value, each(value))) + "]"
        text = self.text(value)
        return text if isinstance(value, (Integral, Real)) else json.dumps(text, ensure_ascii=False)


def quoted(key: object) -> str:
    return str(key) if str(key).isascii() and str(key).isidentifier() else json.dumps(str(key))


def is_single(value: object) -> bool:
    return isinstance(value, (str, Choice, type)) or not isinstance(value, Iterable)


def each(value: object) -> list[object]:
    """The items of a collection, or else the value alone."""
    return list(value) if isinstance(value, Iterable) and not is_single(value) else [value]
