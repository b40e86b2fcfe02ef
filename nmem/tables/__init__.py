"""Tables as people really save them.

`decoding` and `workbooks` turn bytes into text, `grid` finds the header and the rows, `tidying`
drops what is not data, `numbers` reads cells, and `spikes` and `features` give them their meaning.
`writing` goes the other way.
"""
