"""Encoders that need no fitting. A `ValueMemory` chooses among these first."""
