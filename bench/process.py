"""New Python processes, timed as a user with an ordinary install would see them."""

import os
import subprocess
import sys
import time


def timed_python(*arguments: str, **variables: str) -> tuple[float, bytes]:
    """The seconds that a run takes, and its standard output. Discard the first run's time."""
    # Without cached bytecode, parsing the libraries swamps both sides of a comparison.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | variables
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *arguments], env=environment, stdout=subprocess.PIPE, check=True
    )
    return time.perf_counter() - start, done.stdout
