"""Compiling the methods of neuron models and learning rules into functions that the engine calls.

`program` lists their formulas, the three `*_code` modules write those out by way of `emitting`,
and `fallback` gives the methods that have no formulas to numba.
"""
