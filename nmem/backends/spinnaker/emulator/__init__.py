"""sPyNNaker's own binaries, on emulated ARM cores. It runs in an isolated process.

`session` hands sPyNNaker's loaders and readers the `memory` of emulated chips, as a machine's.
`machine` boots a `core` for each placement, and carries packets between them. Each core has its
`devices`. Only `core` imports unicorn, which is under the GPL.
"""
