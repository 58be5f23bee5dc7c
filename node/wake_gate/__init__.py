"""`wake-gate`: a proxy that lets a voice satellite answer a wake word only if it heard it best.

For linux-voice-assistant (LVA) it stands between Home Assistant and the satellite, and for wyoming-satellite between
the satellite and its wake-word service. It runs beside a node, as a process of its own. Nothing else in `node`
imports it.
"""
