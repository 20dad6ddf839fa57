import json
import subprocess
from pathlib import Path

import nicbe
import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def params():
    return nicbe.globe_setup(5)


@pytest.fixture
def office(params):
    """A registry, and the keys of its three members."""
    registry = nicbe.Registry(params, "office")
    return registry, {name: registry.enrol(name) for name in ["alice", "bob", "carol"]}


@pytest.fixture
def members(office):
    registry, keys = office
    return [registry.kit(name).start_member(key) for name, key in keys.items()]


@pytest.fixture(scope="session")
def rust_examples():
    """The programs, by name."""
    build = ["cargo", "build", "--example=files", "--example=udp", "--message-format=json"]
    output = subprocess.run(build, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
    built = [json.loads(line) for line in output.splitlines()]
    return {it["target"]["name"]: it["executable"] for it in built if it.get("executable")}
