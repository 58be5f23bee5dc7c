"""`micscout bench`: speed, memory and traffic, each beside its target."""
