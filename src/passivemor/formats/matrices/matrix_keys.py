"""The named matrices of a file, looked up in either case."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sparse

from passivemor.errors import InputError
from passivemor.systems.descriptor import Matrix, dense, real_matrix, require_shape
from passivemor.systems.energy_form import agree

NAMES = (*"ABCDEGJKLMNPQRS", "Cp", "Cv")
LABELS = ("ports", "form", "z0")
RAYLEIGH = ("alpha", "beta")
DIAGONALS = {"A": "E", "K": "M", "G": "CE", "R": "L", "L": "R"}
"""Beside each square matrix, those that may be given by their diagonal."""
LEADING = "AaJjKkRrGg"
"""The first of these that a file has says which convention it follows."""


def is_wanted(key: str) -> bool:
    """Whether a reader has to load this key's value. For the others, `placeholder` is enough."""
    return key in LABELS + RAYLEIGH or key.capitalize() in NAMES


def placeholder(shape: tuple[int, ...]) -> np.ndarray:
    """What stands for a value that was not loaded. It has the shape, and takes no memory."""
    return np.broadcast_to(np.nan, shape)


class Keys:
    """A file's matrices by letter, in either case. It remembers which were used."""

    def __init__(self, stored: Mapping[str, Any]) -> None:
        # MATLAB users write [] for "the default".
        self.stored = {key: value for key, value in stored.items() if value is None or np.shape(value) != (0, 0)}
        self.used = set(LABELS)
        self.notices: list[str] = []
        self._expand_diagonals()
        # A saved workspace may have scalars with these names beside the system.
        present = [key for key in LEADING if key in self.stored]
        self.leading = next((key for key in present if self.square_size(key) > 1), next(iter(present), ""))

    def _expand_diagonals(self) -> None:
        """A vector of masses, resistances or the like stands for a diagonal matrix, where it can be nothing else."""
        square = next((key for key in LEADING + "Ll" if self.square_size(key) > 1), "")
        size, letters = self.square_size(square), DIAGONALS.get(square.upper(), "")
        letters = letters.replace("C", "") if "E" in self else letters
        for key in letters if square.isupper() else letters.lower():
            if key in self.stored and self._is_numeric(key) and sorted(self._matrix(key, 1, size).shape) == [1, size]:
                matrix = sparse.diags_array(dense(self._matrix(key, 1, size)).ravel(), format="csr")
                self.stored[key] = matrix if sparse.issparse(self.stored[square]) else matrix.toarray()
                self.notices.append(f"the vector {key} was read as a diagonal matrix; if it is not that, remove it")

    def __contains__(self, letter: str) -> bool:
        return letter in self.stored or letter.lower() in self.stored

    def square_size(self, key: str) -> int:
        """The number of rows of a square matrix under exactly this key, or 0."""
        shape = np.shape(self.stored[key]) if self.stored.get(key) is not None else (0,)
        return shape[0] if len(shape) == 2 and shape[0] == shape[-1] else int(shape in ((), (1,)))

    def squares(self, letters: str, size: int) -> list[str]:
        """Those of the letters that have a square matrix of this size."""
        return [letter for letter in letters if size in map(self.square_size, (letter, letter.lower()))]

    def find(self, letter: str, rows: int | None = None, columns: int | None = None) -> Matrix | None:
        """The matrix under this letter. In the file's other case, it counts only if its shape fits."""
        own, other = (letter, letter.lower()) if self.leading.isupper() else (letter.lower(), letter)
        found = {own: self._matrix(own, rows, columns)} if own in self.stored else {}
        if other in self.stored and self._is_numeric(other):
            matrix = self._matrix(other, rows, columns)
            fits = rows in (None, matrix.shape[0]) and columns in (None, matrix.shape[1])
            if (fits and (not found or matrix.shape == found[own].shape)) or (not found and min(matrix.shape) > 1):
                found[other] = matrix
        if len(found) == 2 and not agree(*found.values()):
            raise InputError(f"the keys are ambiguous: {own} and {other} are different matrices; remove one")
        if list(found) == [other]:
            self.notices.append(f"the key {other} was read as the matrix {letter}; if it is not that, remove it")
        self.used.update(found)
        return next(iter(found.values()), None)

    def fitted(self, letter: str, rows: int, columns: int) -> Matrix:
        """The matrix under this letter as a sparse array. It is zero if missing, or a scalar 0."""
        matrix = self.find(letter, rows, columns)
        if matrix is None or (matrix.shape == (1, 1) and not matrix.sum()):
            return sparse.csr_array((rows, columns))
        require_shape(letter, matrix, (rows, columns), "to match the other matrices")
        return sparse.csr_array(matrix)

    def scalar(self, key: str) -> float:
        """The number under exactly this key, or 0."""
        if self.square_size(key) != 1 or not self._is_numeric(key):
            return 0.0
        self.used.add(key)
        return float(real_matrix(key, self.stored[key]).sum())

    def unused(self) -> list[str]:
        """The keys that nothing has asked for."""
        return [key for key in self.stored if key not in self.used]

    def repeats(self, key: str) -> bool:
        """Whether a key holds a copy of a matrix that was used."""
        others = [other for other in self.used if self.square_size(other) == self.square_size(key)]
        loaded = is_wanted(key) and self._is_numeric(key)
        return loaded and any(agree(self.stored[key], self.stored[other]) for other in others)

    def _is_numeric(self, key: str) -> bool:
        value = self.stored[key]
        return getattr(value, "dtype", np.dtype(object)).kind in "biuf" and value.ndim <= 2

    def _matrix(self, key: str, rows: int | None, columns: int | None) -> Matrix:
        matrix = real_matrix(key, self.stored[key])
        if matrix.ndim == 2:
            return matrix
        return matrix.reshape(1, -1) if key[0] in "Cc" or (rows == 1 and columns != 1) else matrix.reshape(-1, 1)


def texts(stored: Mapping[str, Any], key: str) -> list[str] | None:
    """The strings under a key, if that is what it holds."""
    value = np.asarray(stored.get(key))
    return [str(text).strip() for text in value.astype(str).ravel()] if value.dtype.kind in "US" else None
