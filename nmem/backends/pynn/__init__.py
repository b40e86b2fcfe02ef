"""One lowering to PyNN, for any of its simulators and for SpiNNaker.

`partition` decides what runs where, `translate` makes a `model` of plain arrays, and `script`
hands that to PyNN, in a `process` of its own. The `executor` plays a run whole, or keeps it `live`.
"""
