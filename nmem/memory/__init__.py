"""The associative memory: a small network, with the calls that make it a store."""
