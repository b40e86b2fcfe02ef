"""The compiled backend.

Neurons of one population do not depend on each other within a window, so a batch is cut into
shares that any thread can take. A share is walked in tiles. A tile's state stays in the first-level
cache for the whole window, and is advanced a vector register at a time.
"""
