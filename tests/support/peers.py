"""Programs that others wrote, for tests to talk to. `.ci/peers` installs them."""

import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

NODE_MODULES = Path(os.environ.get("PUMPWISE_PEERS", "~/.cache/pumpwise-peers")).expanduser()
NODE_MODULES /= "node_modules"


def absent(what):
    """Skip the test, or fail it where every peer must be there."""
    reason = f"{what} is not installed: run .ci/peers"
    if os.environ.get("PUMPWISE_REQUIRE_PEERS") == "1":
        pytest.fail(reason)
    pytest.skip(reason)


def require_program(name):
    return shutil.which(name) or absent(name)


def require_node_package(name):
    """The environment in which `node` finds the package."""
    require_program("node")
    if not (NODE_MODULES / name).is_dir():
        absent(name)
    return os.environ | {"NODE_PATH": str(NODE_MODULES)}


def node_command(script, *args):
    return ["node", str(Path(__file__).parent / "node" / script), *map(str, args)]


@contextmanager
def node_server(package, script, *args):
    """Gives the rest of its output once it says that it is ready. It ends with its input."""
    with subprocess.Popen(
        node_command(script, *args),
        env=require_node_package(package),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            assert "ready\n" in process.stdout, f"{script} ended before it was ready"
            yield process.stdout
        finally:
            process.kill()
