"""Wiring components into a network, checking it, and running it."""
