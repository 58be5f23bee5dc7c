"""Time in a node: fitting its clocks to the access point's, and cutting blocks on the grid."""
