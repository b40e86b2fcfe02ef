"""Folders of images and recordings."""

from pathlib import Path

from nmem.cli.terminal import tell
from nmem.encoders import AudioEncoder, CyclicNofMEncoder, EventEncoder, ImageEncoder
from nmem.errors import FileError

_SUFFIXES: dict[type[CyclicNofMEncoder], str] = {
    ImageEncoder: ".png .jpg .jpeg .bmp .gif .tif .tiff .webp .pgm .ppm",
    AudioEncoder: ".wav .flac .ogg .mp3 .aif .aiff",
    EventEncoder: ".bin",
}


def sense_of(path: Path) -> type[CyclicNofMEncoder] | None:
    """The kind of encoder that reads this file."""
    return next((k for k, known in _SUFFIXES.items() if path.suffix.lower() in known.split()), None)


def media_in(source: Path) -> dict[str, Path]:
    """The files of a folder, by their names within it. Hidden ones are left out."""
    if not source.is_dir():
        source.stat()
        return {source.name: source}
    names = {path.relative_to(source).as_posix(): path for path in sorted(source.rglob("*"))}
    files = {n: path for n, path in names.items() if path.is_file() and "/." not in f"/{n}"}
    media = {name: path for name, path in files.items() if sense_of(path)}
    if not media:
        raise FileError(f"{source} holds no images or recordings")
    examples = {sense_of(path): name for name, path in media.items()}
    if len(examples) > 1:
        raise FileError(f"{source} mixes kinds of file, such as {' and '.join(examples.values())}")
    if others := [name for name in files if name not in media]:
        tell(f"left out {len(others)} file(s) of no known kind, such as {others[0]}")
    return media


def label_of(name: str) -> str:
    """A file's top folder or, with none, its name up to the first underscore."""
    folder, inside, _ = name.partition("/")
    return folder if inside else Path(name).stem.partition("_")[0] or Path(name).stem
