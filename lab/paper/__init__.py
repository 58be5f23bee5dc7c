"""The paper's feature selection, and the effect of each departure from it."""
