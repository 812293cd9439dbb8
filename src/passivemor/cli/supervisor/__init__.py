"""Running the command in a child process, the worker, so that it can be stopped and explained from outside.

Python acts on a signal or a time limit only between calls to compiled code, and one factorization may take minutes.
A process that the system kills for its memory, or that a library aborts, can neither say why nor remove its files.

`supervise.py` decides what to do, `worker.py` is the child process, and `messages.py` is what that one tells.
"""
