"""Starting MPI, and joining the processes that a launcher started."""

import shlex
from collections.abc import Sequence
from functools import cache
from importlib import import_module

from passivemor.cli.launcher import announced_launch, launcher_advice
from passivemor.cli.supervisor.messages import crash_means
from passivemor.cli.supervisor.standby import leave_standby
from passivemor.errors import InputError
from passivemor.ranks.communicator import Communicator


def start_slepc() -> str | None:
    """Start MPI, PETSc and SLEPc. Return why that is not possible, if it is not. Collective."""
    from passivemor.engines.engine import slepc_is_missing  # which `shrink` on one rank does without

    # An MPI that meets another one's launcher ends the process, and leaves no chance to explain.
    with crash_means(InputError(f"MPI did not start; {launcher_advice(announced_launch())}")):
        return slepc_is_missing()


@cache
def visible_ranks() -> Communicator:
    """The launched processes if MPI joins them, and otherwise this one alone. Collective."""
    launch = announced_launch()
    if launch.size == 1 or start_slepc() is not None:
        return Communicator()
    world = import_module("mpi4py.MPI").COMM_WORLD
    if world.Get_size() != launch.size:
        return Communicator()
    leave_standby(world)
    return Communicator(world)


def require_one_command(argv: Sequence[str], ranks: Communicator) -> None:
    """Refuse a launch whose ranks were given different commands, as rank 0's would stand for all. Collective."""
    commands = ranks.gather(list(argv))
    for rank, command in enumerate(commands):
        if command != commands[0]:
            raise InputError(
                f"the ranks of one launch must run the same command, but rank 0 has `{shlex.join(commands[0])}` and "
                f"rank {rank} has `{shlex.join(command)}`; start each job by itself"
            )


def launched_communicator(engine: str | None) -> Communicator:
    """The ranks of a command that shares its work. `engine` is None if one rank needs none. Collective."""
    launch = announced_launch()
    if launch.size == 1:
        if engine in ("auto", "slepc"):
            start_slepc()
        return Communicator()
    missing = "the SciPy engine was asked for" if engine == "scipy" else start_slepc()
    if missing:
        raise InputError(
            f"running on {launch.size} ranks needs the SLEPc engine ({missing}); start one process instead"
        )
    ranks = visible_ranks()
    if ranks.size != launch.size:
        raise InputError(f"the {launch.size} processes cannot see each other; {launcher_advice(launch)}")
    return ranks
