"""Times the installed package against the same jobs in Rust, in turn, and prints the ratios.

Each time is the fastest of its samples. The group has 100 members, of whom 50 are recipients.
"""

import contextlib
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import nicbe

MANIFEST = Path(__file__).resolve().parent.parent / "Cargo.toml"
BASELINE = ["cargo", "run", "-q", "--release", "--example=baseline", f"--manifest-path={MANIFEST}"]


def python_jobs() -> dict[str, tuple[Callable[[], object], int]]:
    """Each job, and how many samples of it to take."""
    params = nicbe.globe_setup(100)
    authority = nicbe.Authority(params)
    users = [f"user{number}" for number in range(100)]
    keys = [authority.key_regis(user) for user in users]
    member = nicbe.key_derive(params, "bench", keys[0][1], (public for public, _ in keys))
    group = member.group()
    half = users[:50]
    address, header, _ = group.encrypt(only=half)

    def seal() -> None:
        with open("plain", "rb") as source, open("python.parcel", "wb") as target:
            group.seal_file(source, target, "bench", signed_by=member, only=half)

    def unseal() -> None:
        with open("python.parcel", "rb") as source, open("python.copy", "wb") as target:
            member.open_file(source, target, "bench")

    return {
        "encrypt": (lambda: group.encrypt(only=half), 500),
        "decrypt": (lambda: member.decrypt(address, header), 500),
        "seal": (seal, 10),
        "open": (unseal, 10),
    }


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        subprocess.Popen(
            BASELINE, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        ) as rust,
    ):
        assert rust.stdin and rust.stdout
        Path("plain").write_bytes(os.urandom(100_000_000))
        print("| job | Rust, ms | Python, ms | ratio |\n|---|--:|--:|--:|")
        for name, (job, samples) in python_jobs().items():
            theirs = ours = float("inf")
            for _ in range(samples):
                print(name, file=rust.stdin, flush=True)
                theirs = min(theirs, float(rust.stdout.readline()))
                start = time.perf_counter()
                job()
                ours = min(ours, time.perf_counter() - start)
            print(f"| {name} | {1000 * theirs:.3g} | {1000 * ours:.3g} | {ours / theirs:.2f} |")


if __name__ == "__main__":
    main()
