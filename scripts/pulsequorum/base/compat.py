"""Names of earlier releases that have since moved or changed, kept working where they were."""

import functools
import importlib
import operator
from collections.abc import Callable
from typing import Any, TypeVar

C = TypeVar("C", bound=type)


def moved(**places: str) -> Callable[[str], Any]:
    """A module's `__getattr__`, given each old name as `"module:name"` within the package."""

    def find(name: str) -> Any:
        if name not in places:
            raise AttributeError(f"this module has no attribute {name!r}")
        module, _, new_name = places[name].partition(":")
        return getattr(importlib.import_module(f"pulsequorum.{module}"), new_name or name)

    return find


def renamed(**new_names: str) -> Callable[[C], C]:
    """Let a class answer to the old names of its attributes, also as keyword arguments."""

    def decorate(cls: Any) -> Any:
        initialise = cls.__init__

        @functools.wraps(initialise)
        def accepting_old_names(self: Any, *args: Any, **kwargs: Any) -> None:
            # `dataclasses.replace` passes both names, and then the old one holds the change.
            old = {new: kwargs.pop(name) for name, new in new_names.items() if name in kwargs}
            initialise(self, *args, **kwargs | old)

        cls.__init__, cls.old_names = accepting_old_names, new_names
        for old, new in new_names.items():
            method = vars(cls).get(new)
            setattr(cls, old, method if callable(method) else property(operator.attrgetter(new)))
        return cls

    return decorate
