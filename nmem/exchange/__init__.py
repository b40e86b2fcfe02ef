"""Models in and out through NIR, the graph format that spiking frameworks share."""
