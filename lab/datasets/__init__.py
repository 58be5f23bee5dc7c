"""The audio and the simulated sets that figures are measured on."""
