"""`wake-gate`: a Wyoming proxy that passes a wake word on only to the satellite that heard it best.

It runs beside a node, as a process of its own. Nothing else in `node` imports it.
"""
