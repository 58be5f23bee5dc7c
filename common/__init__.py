"""What nodes and the access point share: the grid, the wire format and the feature codecs.

Arrays of features are shaped `(frames, microphones, features)` everywhere, and audio
`(samples, microphones)`. Code that serves one microphone drops that axis.
"""

from .errors import MicscoutError

__all__ = ["MicscoutError"]
