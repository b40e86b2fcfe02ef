"""Encoders that can be fitted to typical samples, as a short-term memory needs."""
