"""The compiled backend.

`lowering` gives each population to one of two engines. The tuned `kernel` runs the built-in parts:
their neurons do not depend on each other within a stretch of input, so a batch is cut into shares
that any thread can take, and a share is walked in tiles that stay in the first-level cache.
`lockstep` runs everything else, a step at a time: users' parts, sparse synapses and short loops.
"""
