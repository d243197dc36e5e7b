"""Typed records that also read as the mappings which products store."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, Self


@dataclass(frozen=True, eq=False)
class Record(Mapping[str, Any]):
    """The base of a frozen dataclass whose fields are the keys of a JSON object."""

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> Self:
        """The record that `stored` holds. Keys that are no fields are ignored."""
        if isinstance(stored, cls):
            return stored
        return cls(
            **{
                field.name: _typed(field.type, stored[field.name])
                for field in fields(cls)
                if field.name in stored
            }
        )

    def __getitem__(self, key: str) -> Any:
        value = vars(self)[key]
        return dict(vars(value)) if is_dataclass(value) else value

    def __iter__(self) -> Iterator[str]:
        return (field.name for field in fields(self))

    def __len__(self) -> int:
        return len(fields(self))

    def __or__(self, other: Mapping[str, Any]) -> dict[str, Any]:
        return {**self, **other}

    def __ror__(self, other: Mapping[str, Any]) -> dict[str, Any]:
        return {**other, **self}


def _typed(kind: Any, value: Any) -> Any:
    return kind(**value) if isinstance(kind, type) and is_dataclass(kind) else value


def to_json(value: Any) -> Any:
    """The `default` of `json.dumps`: records become objects, and arrays lists."""
    return dict(value) if isinstance(value, Mapping) else value.tolist()
