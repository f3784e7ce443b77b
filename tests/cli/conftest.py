import json

import pytest

from fastscatter.cli import main


@pytest.fixture
def run(capfd):
    """The result of ``fastscatter test``, or None after an error. What was said is in .said."""

    def run(*argv):
        method = [] if "--test" in argv or "--clusters" in argv else ["--method", "asymptotic"]
        run.status = main(["test", *map(str, argv), *method, "--json"])
        out, run.said = capfd.readouterr()
        return json.loads(out) if out else None

    return run
