"""The README's program, and exchanges with the Rust examples."""

import contextlib
import os
import re
import subprocess
import sys
import threading

import nicbe


def test_the_readmes_program(root, tmp_path):
    readme = (root / "python/README.md").read_text()
    program = "".join(re.findall(r"```python\n(.*?)```", readme, re.DOTALL))
    run = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, stdout=subprocess.PIPE, check=True
    )
    assert run.stdout.splitlines() == [b"meter says b'21 degrees'", b"cloud has it"]


def test_parcels_pass_both_ways_with_the_files_example(rust_examples, tmp_path):
    def files(line):
        subprocess.run([rust_examples["files"], *line.split()], cwd=tmp_path, check=True)

    for line in ["setup plant --capacity 4", "register plant alice", "register plant bob"]:
        files(line)
    files("derive plant alice bob")
    public = tmp_path / "plant/public"
    authority = (public / "authority-key").read_text()
    directory = nicbe.Directory.from_bytes((public / "directory").read_bytes(), authority)
    [key] = (tmp_path / "plant/members/alice").glob("key-*")
    alice = directory.kit("alice").start_member(nicbe.SecretKey.from_secret_bytes(key.read_bytes()))
    data = os.urandom(200_000)
    (tmp_path / "plain").write_bytes(data)

    files("pack plant plain to-python --to alice --from bob")
    contents = alice.open_parcel((tmp_path / "to-python").read_bytes(), "files example")
    assert contents == nicbe.Contents(data, nicbe.Author("bob", is_out=False))

    with open(tmp_path / "plain", "rb") as source, open(tmp_path / "to-rust", "wb") as target:
        alice.group().seal_file(source, target, "files example", signed_by=alice, only=["bob"])
    files("unpack plant bob to-rust copy")
    assert (tmp_path / "copy").read_bytes() == data


@contextlib.contextmanager
def running(*command, stdout=subprocess.PIPE):
    """It is killed at the end, or if it hangs."""
    with subprocess.Popen(command, stdout=stdout, text=True) as process:
        watchdog = threading.Timer(300, process.kill)
        watchdog.start()
        try:
            yield process
        finally:
            watchdog.cancel()
            process.kill()


def test_the_asyncio_back_end_serves_the_udp_examples_devices_through_a_kill(
    rust_examples, root, tmp_path
):
    udp = rust_examples["udp"]
    fleet = tmp_path / "fleet"
    subprocess.run([udp, "provision", fleet], check=True)
    given = []

    def serve(backend):
        confirmed = set()
        while len(confirmed) < 10:
            _, verb, user, id, *_ = backend.stdout.readline().split()
            if verb == "got":
                given.append((user, id))
            elif verb == "confirmed":
                confirmed.add(user)

    command = [sys.executable, root / "python/examples/backend.py", fleet, "127.0.0.1"]
    with running(*command, "0") as backend:
        port = backend.stdout.readline().split()[-1]
        with running(udp, "devices", fleet, f"127.0.0.1:{port}", stdout=subprocess.DEVNULL):
            serve(backend)
            backend.kill()
            backend.wait()
            with running(*command, port) as resumed:
                resumed.stdout.readline()
                serve(resumed)
    assert len(given) == len(set(given)) >= 10
