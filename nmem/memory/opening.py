"""Opening any saved memory as a `ValueMemory`, and saving it in the form in which it was found."""

from pathlib import Path
from typing import Any

from nmem.encoders import Encoder, LabelEncoder
from nmem.errors import FileError, InvalidValueError
from nmem.files import saving
from nmem.memory.associative import AssociativeMemory
from nmem.memory.values import ValueMemory
from nmem.spaces import Space

_ENTRIES = {
    "memory": AssociativeMemory,
    "encoder": Encoder,
    "labels": LabelEncoder,
    "columns": list,
    "space": Space,
}


def holds_memory(item: Any) -> bool:
    """Whether something that was loaded is a memory: alone, whole, or as a dict of its parts."""
    parts = item if isinstance(item, dict) else {"memory": item}
    known = all(isinstance(part, _ENTRIES.get(name, ())) for name, part in parts.items())
    return isinstance(item, ValueMemory) or (known and "memory" in parts)


class MemoryFile:
    """`book` is what the file holds. A file that is new, or was a dict, is saved as a dict."""

    def __init__(self, path: Path, item: Any) -> None:
        if not holds_memory(item):
            raise FileError(f"{path} holds a {type(item).__name__}, not a memory; use nmem.load")
        self.path, self._is_whole = path, isinstance(item, ValueMemory)
        parts = item if isinstance(item, dict) else {"memory": item}
        self.book = item if self._is_whole else ValueMemory.from_parts(parts)
        if self.book.memory is None:
            raise FileError(f"{path} holds a ValueMemory in which nothing was stored")
        self.memory: AssociativeMemory = self.book.memory

    @classmethod
    def open(cls, path: Path, seed: int | None = None) -> "MemoryFile":
        opened = cls(path, saving.load(path))
        if seed not in (None, opened.memory.seed):
            raise InvalidValueError(f"{path} has --seed {opened.memory.seed}, not {seed}")
        return opened

    def save(self) -> None:
        book = self.book
        for neurons in self.memory.vacated():
            book.decoder.drop(neurons)
        found = {
            "memory": book.memory,
            "encoder": book.encoder,
            "labels": book.decoder if known_labels(book) else None,
            "columns": [*columns] if (columns := getattr(book.space, "columns", None)) else None,
            "space": book.space,
        }
        parts = {name: part for name, part in found.items() if part is not None}
        if self._is_whole:
            saving.save(self.path, book)
        else:
            saving.save(self.path, parts if len(parts) > 1 else book.memory)


def known_labels(book: ValueMemory) -> list[Any]:
    return getattr(book.decoder, "labels", [])
