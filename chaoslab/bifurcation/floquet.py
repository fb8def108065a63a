"""The eigenvalues of a long product of matrices, whose sizes may differ by hundreds of orders of magnitude."""

import numpy as np

_PASSES = 8


def log_eigenvalues(matrices: np.ndarray) -> np.ndarray:
    """Complex logarithms of the eigenvalues of matrices[-1] @ ... @ matrices[0], the largest first.

    The product is never formed. Repeated QR round the cycle makes each factor triangular, except for blocks of
    eigenvalues of like size, and only those blocks are multiplied out.
    """
    n = matrices.shape[1]
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]
    for _ in range(_PASSES):
        first, triangles = basis, []
        for matrix in matrices:
            basis, triangle = np.linalg.qr(matrix @ basis)
            triangles.append(triangle)
        turn = first.T @ basis
        cuts = [0, *(i for i in range(1, n) if np.abs(turn[i:, :i]).max() < 1e-11), n]
        if len(cuts) == n + 1:
            break
    logarithms = []
    for block in map(slice, cuts, cuts[1:]):
        product, removed = np.eye(block.stop - block.start), 0.0
        with np.errstate(divide="ignore"):
            for triangle in triangles:
                product = triangle[block, block] @ product
                size = np.abs(product).max() or 1.0
                product, removed = product / size, removed + np.log(size)
            logarithms.extend(np.log(np.linalg.eigvals(turn[block, block] @ product).astype(complex)) + removed)
    values = np.array(logarithms)
    return values[np.lexsort((-values.imag, -values.real))]
