"""The paper's steps 2 and 3: fuse the features into one graph, and cut it."""

import numpy as np


def power_iteration(correlation: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """One step towards each microphone's principal singular vector, which is its row of `vectors`."""
    stepped = np.einsum("fjk,fj->jk", correlation, np.einsum("fjk,jk->fj", correlation, vectors))
    lost = ~stepped.any(axis=1)
    stepped[lost] = correlation[:, lost].sum(axis=0)
    return stepped / np.linalg.norm(stepped, axis=1, keepdims=True)


def adjacency(vectors: np.ndarray) -> np.ndarray:
    """Symmetric weights from 0 to 1, with 1 for each microphone and itself."""
    similarity = np.minimum(np.abs(vectors) / (np.abs(np.diag(vectors))[:, None] + 1e-100), 1)
    np.fill_diagonal(similarity, 1)
    return (similarity + similarity.T) / 2


def fiedler_vector(weights: np.ndarray) -> np.ndarray:
    """The unit eigenvector of the random-walk Laplacian's smallest non-trivial eigenvalue."""
    degree = weights.sum(axis=1)
    root = np.sqrt(degree)
    # The symmetric form has the same eigenvalues. With the trivial one taken out, the largest is wanted.
    symmetric = weights / (root[:, None] * root) - 2 * root[:, None] * root / degree.sum()
    vector = np.linalg.eigh(symmetric)[1][:, -1] / root
    return vector / np.linalg.norm(vector)


def oriented(vector: np.ndarray, side_information: np.ndarray, least_agreement: float = 0.0) -> np.ndarray:
    """An eigenvector has no sign: give it the one that correlates with the side information.

    A cut that hardly correlates either way divides the room, not good from bad. The side information replaces it.
    """
    side = side_information - side_information.mean()
    if not side.any():
        return vector
    side /= np.linalg.norm(side)
    agreement = vector @ side / (np.linalg.norm(vector - vector.mean()) + 1e-12)
    if abs(agreement) < least_agreement:
        return side
    return vector if agreement >= 0 else -vector


def stretched(vector: np.ndarray, stretch: float) -> np.ndarray:
    """The same order on a scale more like coherence's, up to 1. With no stretch, the vector as it is.

    A Fiedler vector spreads the worst microphones far apart, whereas their coherences are all near 0.
    """
    return np.exp(stretch * np.sqrt(len(vector)) * (vector - vector.max())) if stretch else vector
