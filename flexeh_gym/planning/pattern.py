"""A sparse matrix with a fixed sparsity pattern, some of whose values change between solves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

# The rows, the columns and the values of some entries.
Terms = Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]]


class Pattern:
    """A matrix with slots for `terms`. Terms in one slot add up, and replace the matrix's value."""

    def __init__(self, matrix: Any, terms: Terms) -> None:
        fixed, self._shape = matrix.tocoo(), matrix.shape
        width = np.int64(self._shape[1])
        own = fixed.row * width + fixed.col
        open_places = np.concatenate([own[:0], *(row * width + column for row, column, _ in terms)])
        places = np.union1d(own, open_places)
        self._open = np.searchsorted(places, open_places)
        self._values = np.bincount(np.searchsorted(places, own), fixed.data, len(places))
        self._values[self._open] = 0.0
        self._columns = (places % width).astype(np.int32)
        self._starts = np.searchsorted(places, np.arange(self._shape[0] + 1) * width).astype(
            np.int32
        )

    def filled(self, terms: Terms) -> Any:
        """The CSR matrix with the values of `terms`, whose positions must be as at construction."""
        given = np.concatenate([[], *(values for _, _, values in terms)])
        values = self._values + np.bincount(self._open, given, len(self._values))
        return sparse.csr_matrix((values, self._columns.copy(), self._starts.copy()), self._shape)
