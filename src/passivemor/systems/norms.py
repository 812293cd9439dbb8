"""The 2-norms of a stack of matrices: exactly, or estimated at a fraction of the cost."""

import numpy as np

LANCZOS_STEPS = 10
"""These bring an estimate within 1% as a rule, since only the largest singular value is wanted."""
MOST_EXACT_PORTS = 2 * LANCZOS_STEPS
"""Up to this size, the exact norm costs no more."""
BREAKDOWN = 1e-5
"""A Lanczos vector that keeps less of its length is only the rounding of single precision."""


def adjoints(stack: np.ndarray) -> np.ndarray:
    """The conjugate transpose of each matrix in a stack."""
    return stack.conj().transpose(0, 2, 1)


def spectral_norms(stack: np.ndarray) -> np.ndarray:
    """The 2-norm of each matrix in a stack. It is infinite where an entry is not finite."""
    is_finite = np.isfinite(stack).all(axis=(1, 2))
    stack = stack[is_finite]
    sizes = abs(stack).max(axis=(1, 2), initial=0)
    if max(stack.shape[1:]) > 1:
        # Scaled to 1, so that the squares neither overflow nor vanish.
        stack = stack / np.where(sizes > 0, sizes, 1.0)[:, None, None]
        sizes = sizes * np.sqrt(np.linalg.eigvalsh(adjoints(stack) @ stack)[:, -1])
    norms = np.full(len(is_finite), np.inf)
    norms[is_finite] = sizes
    return norms


def estimated_norms(stack: np.ndarray) -> np.ndarray:
    """The 2-norm of each matrix from below, by Lanczos steps in single precision. It is exact for a small matrix."""
    if min(stack.shape[1:]) <= MOST_EXACT_PORTS:
        return spectral_norms(stack)
    with np.errstate(invalid="ignore", over="ignore"):
        parts = np.ascontiguousarray(stack).view(stack.real.dtype)
        sizes = np.maximum(parts.max(axis=(1, 2)), -parts.min(axis=(1, 2)))
        is_usable = np.isfinite(sizes) & (sizes > 0)
        scaled = np.empty(stack.shape, dtype=np.complex64)
        np.multiply(stack, 1 / np.where(is_usable, sizes, 1.0)[:, None, None], out=scaled, casting="same_kind")
    scaled[~is_usable] = 0
    norms = np.nan_to_num(sizes) * spectral_norms(lanczos_images(scaled).transpose(0, 2, 1))
    return np.where(np.isfinite(sizes), norms, np.inf)


def lanczos_images(M: np.ndarray) -> np.ndarray:
    """Mv as rows, for an orthonormal basis v of a Krylov space of MᴴM, for each matrix of a stack."""
    count, height, width = M.shape
    basis = np.zeros((count, LANCZOS_STEPS, width), dtype=M.dtype)
    images = np.zeros((count, LANCZOS_STEPS, height), dtype=M.dtype)
    # The first vector is a mixture of M's rows, which has little of the directions that M annihilates.
    image = np.exp(1j * np.arange(height) ** 2).astype(M.dtype)[None, None]
    for step in range(LANCZOS_STEPS):
        vector = (image.conj() @ M).conj()
        before = np.linalg.norm(vector, axis=2, keepdims=True)
        known = basis[:, :step]
        for _ in range(2):
            vector -= (vector.conj() @ known.transpose(0, 2, 1)).conj() @ known
        after = np.linalg.norm(vector, axis=2, keepdims=True)
        vector = np.divide(vector, after, out=np.zeros_like(vector), where=after > BREAKDOWN * before)
        image = vector @ M.transpose(0, 2, 1)
        basis[:, step : step + 1] = vector
        images[:, step : step + 1] = image
    return images
