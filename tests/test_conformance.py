"""The shipped suite on each built-in backend that executes, and on one from another package."""

import os
import tomllib

from support import ROOT, needs_nest, python

from nmem.conformance import Conformance

PYNN_LACKS = {
    "learning": "it has no cyclic STDP, and no teacher input while it records",
    "rise": "IF_cond_exp has no rise time",
}


class TestReference(Conformance):
    backend = "reference"


class TestNumba(Conformance):
    backend = "numba"


@needs_nest
class TestNest(Conformance):
    backend = "pynn.nest"
    lacks = PYNN_LACKS | {"recurrent rule": "it is sPyNNaker's own"}


class TestSpinnakerModel(Conformance):
    backend = "spinnaker.model"
    lacks = PYNN_LACKS | {
        "exact arithmetic": "it is s16.15, and holds the current over a step",
    }


def test_a_backend_in_another_package_is_found_by_its_entry_point_and_conforms(tmp_path):
    toy = ROOT / "examples/toy_backend"
    project = tomllib.loads((toy / "pyproject.toml").read_text())["project"]
    ((name, target),) = project["entry-points"]["nmem.backends"].items()
    (installed := tmp_path / "nmem_toy-1.dist-info").mkdir()
    (installed / "METADATA").write_text("Name: nmem-toy\nVersion: 1\n")
    (installed / "entry_points.txt").write_text(f"[nmem.backends]\n{name} = {target}\n")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (toy, tmp_path)))}
    done = python("-m", "pytest", "-q", "-p", "no:cacheprovider", cwd=toy, env=environment)
    assert " passed" in done.stdout and "failed" not in done.stdout
