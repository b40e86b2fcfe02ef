"""Tables as people really save them.

`decoding` turns bytes into text, `grid` finds the header and the rows, `numbers` reads cells, and
`spikes` and `features` give them their meaning. `writing` goes the other way.
"""
