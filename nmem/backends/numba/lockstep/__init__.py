"""The engine for any part: every population of a loop takes each step in turn.

`code` compiles the methods of neuron models and learning rules, and `lif` is the built-in neuron.
`engine` calls them through the addresses in the records of `layout`, so it is compiled only
once. `runner` and `inlets` fill those records in.
"""
