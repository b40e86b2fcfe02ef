"""Watching a stream of readings: how surprising each is, and what comes next."""
