"""Arguments and options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


class Mark(StrEnum):
    POINT = "."
    COMMA = ","


MemoryFile = Annotated[Path, Argument(metavar="MEMORY", help="The memory's file.")]
Source = Annotated[
    Path,
    Argument(
        metavar="SOURCE",
        help="A spike table (pattern, channel, time), a feature table, or a folder of images or "
        "recordings, or one such file.",
    ),
]
Data = Annotated[
    Path | None,
    Option(help="A spike table of what each key recalls, paired by pattern name."),
]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Backend = Annotated[
    str,
    Option(help="numba, reference, pynn.nest, spinnaker.model, spinnaker.emulated or spinnaker."),
]
Seed = Annotated[int, Option(min=0, help="Seeds all randomness.")]
NoSeed = Annotated[
    int | None, Option(min=0, help="Checked against the seed that the memory was made with.")
]
Preset = Annotated[str, Option(help="balanced, capacity, robust, paper, lasting or onchip.")]
Label = Annotated[str, Option(help="The name of a table's label column.")]
Encoding = Annotated[
    str | None, Option(help="A table's code page, such as cp1252, if it is not Unicode.")
]
Decimal = Annotated[Mark | None, Option(help="A table's decimal mark, if it is in doubt.")]
Sheet = Annotated[
    str | None, Option(help="A workbook's sheet; by default, the first with a table.")
]
