"""What an MPI launcher tells a process, before MPI is started."""

import os
import sys
from pathlib import Path
from typing import NamedTuple

SLURM_SIZE = "SLURM_STEP_NUM_TASKS"
LAUNCHER_VARIABLES = (
    ("PMI_RANK", "PMI_SIZE"),  # MPICH and its relatives
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("SLURM_PROCID", SLURM_SIZE),  # last, as mpiexec may run within a step of Slurm's
)


class Launch(NamedTuple):
    """This process's place among those that were started together."""

    rank: int = 0
    size: int = 1
    by_slurm: bool = False


def announced_launch() -> Launch:
    """The launch that the environment announces. Only MPI can confirm it: a process may have inherited that."""
    for rank_variable, size_variable in LAUNCHER_VARIABLES:
        rank = os.environ.get(rank_variable, "")
        size = os.environ.get(size_variable, "")
        if rank.isdigit() and size.isdigit():
            return Launch(int(rank), int(size), by_slurm=size_variable == SLURM_SIZE)
    return Launch()


def launcher_advice(launch: Launch) -> str:
    """What to do if MPI does not start, or does not join the processes that were launched."""
    if launch.size == 1:
        return "mend its installation, or use --engine scipy"
    if launch.by_slurm:
        return f"start them with srun's --mpi option, or unset {SLURM_SIZE} if they are separate jobs"
    own_mpiexec = Path(sys.executable).with_name("mpiexec")
    which = str(own_mpiexec) if own_mpiexec.exists() else "the one of the MPI that mpi4py was built with"
    return f"this mpiexec probably belongs to another MPI: use {which}"
