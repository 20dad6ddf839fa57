"""A back end on asyncio, for the devices of the Rust `udp` example. It can be killed at any time.

cargo run --example udp -- provision fleet
python python/examples/backend.py fleet 127.0.0.1 4700
cargo run --example udp -- devices fleet 127.0.0.1:4700
"""

import argparse
import asyncio
import contextlib
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import nicbe

BATCH = 256
Datagram = tuple[bytes, Any]


class Socket(asyncio.DatagramProtocol):
    def __init__(self) -> None:
        self.arrived: asyncio.Queue[Datagram] = asyncio.Queue(4 * BATCH)

    def datagram_received(self, data: bytes, addr: Any) -> None:
        # A datagram for which there is no room is one more that is lost.
        with contextlib.suppress(asyncio.QueueFull):
            self.arrived.put_nowait((data, addr))

    async def take(self, until: datetime) -> list[Datagram]:
        """Waits for one datagram, and takes those behind it too, so that they share a write."""
        try:
            async with asyncio.timeout((until - datetime.now(UTC)).total_seconds()):
                first = await self.arrived.get()
        except TimeoutError:
            return []
        return [first] + [self.arrived.get_nowait() for _ in range(self.arrived.qsize())]


class Backend:
    def __init__(self, store: nicbe.FileStore) -> None:
        def read(name: str) -> bytes:
            if (data := store.read(name)) is None:
                raise FileNotFoundError(f"the back end has no {name}; provision the folder first")
            return data

        config = nicbe.Config(nicbe.Link.broker(1200), batch=BATCH)
        storage_key = nicbe.StorageKey.from_secret_bytes(read("storage-key"))
        endpoint = store.resume(config, storage_key)
        if endpoint is None:
            key = nicbe.SecretKey.from_secret_bytes(read("key"))
            endpoint = nicbe.Endpoint.member(
                nicbe.Kit.from_bytes(read("kit")), key, config, storage_key
            )
            store.poll(endpoint)  # This saves it. Any frame would be sent again.
        store.remove("key")  # The state forgets each hour, and this copy would not.
        self.store = store
        self.endpoint = endpoint
        self.addresses: dict[str, Any] = {}

    def step(self, datagrams: list[Datagram]) -> list[Datagram]:
        """Takes what has arrived, and gives what to send."""
        for frame, address in datagrams:
            if user := self.endpoint.handle_frame(frame):
                self.addresses[user] = address
        leaving = []
        reporters = []
        while output := self.store.poll(self.endpoint):
            match output:
                case nicbe.Transmit(frame, to):
                    known = self.addresses.items()
                    leaving += [(frame, address) for user, address in known if not to or user in to]
                # Store a message here, before the next poll confirms it.
                case nicbe.Message(user, text, id) | nicbe.MaybeDelivered(user, text, id):
                    verb = "got" if isinstance(output, nicbe.Message) else "maybe"
                    print("backend", verb, user, id, text, flush=True)
                    reporters.append(user)
                case nicbe.Confirmed(user, id):
                    print("backend confirmed", user, id, flush=True)
                case nicbe.Unconfirmed(user, id):
                    print("backend unconfirmed", user, id, flush=True)
        for user in reporters:
            with contextlib.suppress(nicbe.TryLaterError):  # That device's queue is full.
                self.endpoint.send(b"carry on", only=[user], timeout=timedelta(hours=1))
        return leaving


async def serve(folder: Path, host: str, port: int) -> None:
    with nicbe.FileStore(folder / "backend") as store:
        backend = Backend(store)
        loop = asyncio.get_running_loop()
        transport, socket = await loop.create_datagram_endpoint(Socket, (host, port))
        print("backend listens on", *transport.get_extra_info("sockname")[:2], flush=True)
        while True:
            datagrams = await socket.take(until=backend.endpoint.next_wake)
            # The store waits for the disk, so the step runs in a thread.
            for frame, address in await asyncio.to_thread(backend.step, datagrams):
                transport.sendto(frame, address)


def main() -> None:
    parser = argparse.ArgumentParser(description="A back end for the udp example's devices.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("host")
    parser.add_argument("port", type=int)
    args = parser.parse_args()
    try:
        asyncio.run(serve(args.folder, args.host, args.port))
    except (nicbe.Error, OSError) as error:
        sys.exit(f"backend: {error}")


if __name__ == "__main__":
    main()
