"""Starting the command as a shell does, and stopping it once it is in trouble."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil

STUCK = str(Path(__file__).with_name("stuck.py"))
PATIENCE = 200


def run_into(trouble, line, number=None, launcher=(), send=os.killpg):
    """Run the command in the current folder, send it the signal, and check that none of its processes is left."""
    command = [*launcher, sys.executable, STUCK, trouble, *line.split()]
    process = subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    family, start = [psutil.Process(process.pid)], time.monotonic()
    try:
        while number and not Path("../ready").exists():
            assert process.poll() is None and time.monotonic() < start + PATIENCE, "the trouble never began"
            time.sleep(0.02)
        if number:
            family += family[0].children(recursive=True)
            send(process.pid, number)
        # The pipes close only when every process that holds them has gone.
        out, err = process.communicate(timeout=PATIENCE)
    finally:
        for member in family:
            if member.is_running():
                member.kill()
    return subprocess.CompletedProcess(command, process.returncode, out, err)
