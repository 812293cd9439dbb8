"""The command, with trouble put in its way: `stuck.py TROUBLE ARGUMENTS...`. It touches `ready` when that begins."""

import ctypes
import os
import signal
import sys
import time
from pathlib import Path

from passivemor.__main__ import start
from passivemor.cli import main
from passivemor.cli.launcher import announced_launch

trouble, dispatch = sys.argv.pop(1), main.dispatch


def compiled_call(*arguments, **options):
    """Like a long factorization: it holds the interpreter's lock, and no Python handler runs until it ends."""
    Path("../ready").touch()
    mutex = ctypes.create_string_buffer(128)
    for _ in range(2):
        ctypes.PyDLL(None).pthread_mutex_lock(mutex)


def after_one_model():
    from passivemor.cli.watch import Watch

    call = Watch.__call__
    Watch.__call__ = lambda self, step: call(self, step) or compiled_call()


def between_checkpoints():
    from passivemor.cli.watch import Watch

    call = Watch.__call__

    def wait(self, step):
        call(self, step)
        Path("../ready").touch()
        while not self.interrupted:
            signal.pause()
        return True

    Watch.__call__ = wait


def before_any_model():
    import passivemor

    passivemor.reduce = compiled_call


def starting():
    # Until a rank has come this far, a signal would hit this script's own imports.
    Path(f"../started{os.getpid()}").touch()
    while len(list(Path("..").glob("started*"))) < announced_launch().size:
        time.sleep(0.01)
    compiled_call()


def writing():
    os.replace = compiled_call


def killed():
    os.replace = lambda *paths: os.kill(os.getpid(), signal.SIGKILL)


def aborted():
    os.replace = lambda *paths: os._exit(7)


def troubled(argv, **options):
    globals()[trouble]()
    return dispatch(argv, **options)


main.dispatch = troubled
sys.exit(start())
