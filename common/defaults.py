"""Defaults that the command line shows. This module imports nothing, so that `--help` stays quick."""

LISTEN_PORT = 5555
PUBLISH_PORT = 5556
HTTP_PORT = 8080
LISTEN = f"tcp://127.0.0.1:{LISTEN_PORT}"
PUBLISH = f"tcp://127.0.0.1:{PUBLISH_PORT}"
HTTP = f"127.0.0.1:{HTTP_PORT}"
ESTIMATOR = "scout"
BATCH_MS = 128
LOUDNESS_LUFS = -16
"""What podcast services ask for."""
LOUDNESS_RANGE_LUFS = (-40, -8)
MOST_COMBINED = 8
"""The time grows with the square of it, and more than four seldom help."""
MOST_PEOPLE = 16
RECOGNISER = "small"
"""Whisper's largest model that two cores run faster than people talk. It knows 99 languages."""
