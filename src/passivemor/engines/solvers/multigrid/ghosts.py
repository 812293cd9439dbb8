"""A panel's *ghosts*: copies of other ranks' rows, which stand behind the rank's own."""

from typing import Any

import numpy as np

from passivemor.engines.solvers.costs import PANEL_WIDTH
from passivemor.ranks.ownership import Ownership


class GhostExchange:
    """Keeps the ghosts of one level's panels, which stand for the global rows `ghosts`. Collective.

    A cycle exchanges many times. PETSc's star forest talks only to a rank's neighbours, and copies nothing.
    """

    def __init__(self, ghosts: np.ndarray, ownership: Ownership) -> None:
        self.ghosts = ghosts
        self._own_rows = len(ownership.own)
        self._forest: Any = None
        if ownership.communicator.size == 1:
            return
        from passivemor.engines.petsc import MPI, PETSc

        self._mpi = MPI
        owners = ownership.owners(ghosts)
        places = (ghosts - ownership.bounds[owners])[:, None] * PANEL_WIDTH + np.arange(PANEL_WIDTH)
        sources = np.column_stack([np.repeat(owners, PANEL_WIDTH), places.ravel()]).astype(PETSc.IntType)
        self._forest = PETSc.SF().create(ownership.communicator.comm)
        self._forest.setGraph(self._own_rows * PANEL_WIDTH, None, sources.ravel())
        self._forest.setUp()

    def update(self, panel: np.ndarray) -> None:
        """Copy the owners' rows to the ghosts."""
        if self._forest is not None:
            arguments = (self._mpi.FLOAT, panel[: self._own_rows], panel[self._own_rows :], self._mpi.REPLACE)
            self._forest.bcastBegin(*arguments)
            self._forest.bcastEnd(*arguments)

    def add_to_owners(self, panel: np.ndarray) -> None:
        """Add the ghosts to the rows that they stand for."""
        if self._forest is not None:
            arguments = (self._mpi.FLOAT, panel[self._own_rows :], panel[: self._own_rows], self._mpi.SUM)
            self._forest.reduceBegin(*arguments)
            self._forest.reduceEnd(*arguments)

    def close(self) -> None:
        """Free PETSc's part."""
        if self._forest is not None:
            self._forest.destroy()
