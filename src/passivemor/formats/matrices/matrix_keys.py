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
        self.leading = self._leading_key()

    def _leading_key(self) -> str:
        """The key that says which convention the file follows, or "" if there is none."""
        present = [key for key in LEADING if key in self.stored]
        # A saved workspace may have scalars with these names beside the system.
        matrices = [key for key in present if self.square_size(key) > 1]
        # A stiffness matrix is nothing without its masses or capacitances.
        usable = [key for key in matrices if key not in "Kk" or self.squares("MCE", self.square_size(key))]
        candidates = usable or matrices or present
        return candidates[0] if candidates else ""

    def _expand_diagonals(self) -> None:
        """A vector of masses, resistances or the like stands for a diagonal matrix, where it can be nothing else."""
        square = next((key for key in LEADING + "Ll" if self.square_size(key) > 1), "")
        size = self.square_size(square)
        partners = DIAGONALS.get(square.upper(), "")
        if "E" in self:  # C then gives the outputs.
            partners = partners.replace("C", "")
        if square.islower():
            partners = partners.lower()
        for key in partners:
            if key not in self.stored or not self._is_numeric(key):
                continue
            vector = self._matrix(key, 1, size)
            if sorted(vector.shape) == [1, size]:
                matrix = sparse.diags_array(dense(vector).ravel(), format="csr")
                self.stored[key] = matrix if sparse.issparse(self.stored[square]) else matrix.toarray()
                self.notices.append(f"the vector {key} was read as a diagonal matrix; if it is not that, remove it")

    def __contains__(self, letter: str) -> bool:
        return letter in self.stored or letter.lower() in self.stored

    def square_size(self, key: str) -> int:
        """The number of rows of a square matrix under exactly this key, or 0."""
        if self.stored.get(key) is None:
            return 0
        shape = np.shape(self.stored[key])
        if shape in ((), (1,)):
            return 1
        is_square = len(shape) == 2 and shape[0] == shape[1]
        return shape[0] if is_square else 0

    def squares(self, letters: str, size: int) -> list[str]:
        """Those of the letters that have a square matrix of this size."""
        return [letter for letter in letters if size in map(self.square_size, (letter, letter.lower()))]

    def find(self, letter: str, rows: int | None = None, columns: int | None = None) -> Matrix | None:
        """The matrix under this letter. In the file's other case, it counts only if its shape fits."""
        own = letter if self.leading.isupper() else letter.lower()
        other = letter.lower() if self.leading.isupper() else letter
        in_own_case = self._matrix(own, rows, columns) if own in self.stored else None
        in_other_case = None
        if other in self.stored and self._is_numeric(other):
            in_other_case = self._matrix(other, rows, columns)

        if in_own_case is not None:
            self.used.add(own)
            is_rival = in_other_case is not None and in_other_case.shape == in_own_case.shape
            if is_rival and fits(in_own_case, rows, columns):
                if not agree(in_own_case, in_other_case):
                    raise InputError(f"the keys are ambiguous: {own} and {other} are different matrices; remove one")
                self.used.add(other)
            return in_own_case
        # A true matrix of the wrong shape is taken too, so that its shape is reported.
        if in_other_case is not None and (fits(in_other_case, rows, columns) or min(in_other_case.shape) > 1):
            self.notices.append(f"the key {other} was read as the matrix {letter}; if it is not that, remove it")
            self.used.add(other)
            return in_other_case
        return None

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

    def like_leading(self, matrix: Matrix) -> Matrix:
        """The matrix, dense if the file's leading matrix is."""
        return matrix if sparse.issparse(self.stored[self.leading]) else dense(matrix)

    def is_used(self, letters: str) -> bool:
        """Whether any of the letters, in either case, was found."""
        return any(letter in self.used or letter.lower() in self.used for letter in letters)

    def unused(self) -> list[str]:
        """The keys that nothing has asked for."""
        return [key for key in self.stored if key not in self.used]

    def repeats(self, key: str) -> bool:
        """Whether a key holds a copy of a matrix that was used."""
        if not (is_wanted(key) and self._is_numeric(key)):  # Its value was not loaded.
            return False
        same_size = [other for other in self.used if self.square_size(other) == self.square_size(key)]
        return any(agree(self.stored[key], self.stored[other]) for other in same_size)

    def _is_numeric(self, key: str) -> bool:
        value = self.stored[key]
        return getattr(value, "dtype", np.dtype(object)).kind in "biuf" and value.ndim <= 2

    def _matrix(self, key: str, rows: int | None, columns: int | None) -> Matrix:
        """The value with two dimensions. A vector is a column, unless it gives outputs or one row is expected."""
        matrix = real_matrix(key, self.stored[key])
        if matrix.ndim == 2:
            return matrix
        is_row = key[0] in "Cc" or (rows == 1 and columns != 1)
        return matrix.reshape(1, -1) if is_row else matrix.reshape(-1, 1)


def fits(matrix: Matrix, rows: int | None, columns: int | None) -> bool:
    """Whether a matrix has this shape, in which None is any number."""
    return rows in (None, matrix.shape[0]) and columns in (None, matrix.shape[1])


def texts(stored: Mapping[str, Any], key: str) -> list[str] | None:
    """The strings under a key, if that is what it holds."""
    value = np.asarray(stored.get(key))
    if value.dtype.kind not in "US":
        return None
    return [str(text).strip() for text in value.astype(str).ravel()]
