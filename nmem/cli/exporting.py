"""``nmem export``."""

import io
from pathlib import Path
from typing import Annotated

from typer import Argument

from nmem.cli import options
from nmem.cli.terminal import refuse_overwriting, report
from nmem.convert import to_nir
from nmem.core import extras
from nmem.files.atomic import replacing
from nmem.memory.opening import MemoryFile


def export(
    memory: options.MemoryFile,
    graph: Annotated[Path, Argument(metavar="GRAPH", help="The NIR file to write.")],
    as_json: options.Json = False,
) -> None:
    """Write what MEMORY has learnt as a NIR graph, for other frameworks.

    The graph takes a key's spikes, and holds neither the encoder nor the labels.

    Example: nmem export iris.nmem iris.nir
    """
    refuse_overwriting(graph, memory)
    exported, packed = to_nir(MemoryFile.open(memory).memory), io.BytesIO()
    extras.require("nir", "nir").write(packed, exported)
    with replacing(graph) as file:
        file.write(packed.getbuffer())
    neurons, inputs = exported.nodes["synapses"].weight.shape
    facts = {"inputs": inputs, "neurons": neurons, "step": exported.metadata["dt"]}
    text = f"Wrote {graph}: {inputs:,} inputs, {neurons:,} neurons, a step of {facts['step']:g} s."
    report(as_json, facts, text)
