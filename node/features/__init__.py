"""From blocks of audio to the bytes of frames: extractors, fault detectors and packing."""
