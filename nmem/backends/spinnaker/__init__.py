"""SpiNNaker: a real board and a virtual one through sPyNNaker, and a model of its arithmetic."""
