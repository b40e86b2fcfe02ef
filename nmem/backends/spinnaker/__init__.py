"""SpiNNaker, through sPyNNaker: recall on a real board, and mapping on a virtual one."""
