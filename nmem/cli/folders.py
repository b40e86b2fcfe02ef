"""Folders of images and recordings, as people lay them out."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from nmem.errors import FileError
from nmem.spaces.senses import of_file

_SPLIT = re.compile(
    r"(?:train|test)(?:ing)?(?:[ _-]?(?:set|data))?|val(?:id(?:ation)?)?|dev|eval", re.I
)
_WRAPPER = re.compile(
    r"data(?:set)?|images?|imgs?|pictures|audio|sounds|recordings|events|raw", re.I
)


class Media(NamedTuple):
    sense: str
    files: dict[str, Path]  # by their names within the folder
    labels: list[str]
    notes: list[str]


def media_in(source: Path) -> Media:
    source.stat()
    found = (
        dict(sorted(_walk(source), key=lambda each: each[1]))
        if source.is_dir()
        else {source.name: source}
    )
    hidden = [
        name for name in found if re.search(r"(?:^|/)(?:\.|__MACOSX/)", name) and source.is_dir()
    ]
    senses = {
        name: of_file(found[name]) if found[name].is_file() else None
        for name in found.keys() - hidden
    }
    files = {name: path for name, path in found.items() if senses.get(name)}
    if not files:
        raise FileError(f"{source} holds no images or recordings")
    examples = {sense.name: name for name in files if (sense := senses[name])}
    if len(examples) > 1:
        raise FileError(f"{source} mixes kinds of file, such as {' and '.join(examples.values())}")
    unknown = [name for name in found if name in senses and not senses[name]]
    notes = [
        f"left out {len(names):,} {kind}, such as {names[0]}"
        for kind, names in (("file(s) of no known kind", unknown), ("hidden file(s)", hidden))
        if names
    ]
    labels, passed = _labels([name.split("/") for name in files])
    notes += [f"read all of {', '.join(passed)}, and took none of those names for a label"] * bool(
        passed
    )
    return Media(next(iter(examples)), files, labels, notes)


def _walk(source: Path) -> Iterator[tuple[str, Path]]:
    """Links are followed, unless they lead back to a folder above."""

    def fail(error: OSError) -> None:
        raise error

    for folder, inner, names in os.walk(source, onerror=fail, followlinks=True):
        here = Path(folder)
        above = {each.resolve() for each in (here, *here.parents)}
        inner[:] = [name for name in inner if (here / name).resolve() not in above]
        yield from (((here / name).relative_to(source).as_posix(), here / name) for name in names)


def _labels(paths: list[list[str]]) -> tuple[list[str], list[str]]:
    """Each file's label, and the folders that were passed over: splits, and wrappers round all."""
    passed: list[str] = []
    while True:
        tops = {path[0] for path in paths if len(path) > 1}
        splits = {top for top in tops if _SPLIT.fullmatch(top)}
        below = {path[1] for path in paths if len(path) > 2}
        wraps = len(tops) == 1 and all(len(path) > 1 for path in paths)
        wraps = wraps and (any(map(_SPLIT.fullmatch, below)) or all(map(_WRAPPER.fullmatch, tops)))
        # One such name among ordinary ones is a class: a train, or a test.
        if not (tops and (wraps or splits == tops or len(splits) > 1)):
            return [path[0] if len(path) > 1 else _prefix(path[0]) for path in paths], passed
        skipped = tops if wraps else splits
        passed += sorted(skipped)
        paths = [path[1:] if len(path) > 1 and path[0] in skipped else path for path in paths]


def _prefix(name: str) -> str:
    """A file's name up to its first underscore, or without the number in "cat.12.jpg"."""
    stem = Path(name).stem
    return re.sub(r"(?<=[^\W\d])\.\d+$", "", stem.partition("_")[0] or stem)
