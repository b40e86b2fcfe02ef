"""Codes, spikes, time and randomness: what every other part of nmem stands on."""
