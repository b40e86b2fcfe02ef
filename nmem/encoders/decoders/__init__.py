"""Encoders for values, which also read spikes back."""
