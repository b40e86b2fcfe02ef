from nmem.conformance import Conformance


class TestToy(Conformance):
    backend = "toy"
    lacks = {
        "learning": "it has no teacher input",
        "recurrent rule": "it has no teacher input",
        "rise": "its conductances jump",
    }
