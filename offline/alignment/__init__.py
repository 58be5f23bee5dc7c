"""Lines recordings up by their sound, in the six steps of docs/alignment.md. `lineup.line_up` is the way in.

A lag is the reference's time less the recording's own, in samples at 8 kHz. A z-score counts standard deviations of
what unrelated sound gives. Evidence is roughly the log-odds that a slice lies at a lag.
"""
