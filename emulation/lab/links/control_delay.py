"""Puts the controller at a distance: relays its OpenFlow and OVSDB connections, each way late."""

from __future__ import annotations

import asyncio
import contextlib
import json
import sys
from collections.abc import Awaitable, Callable
from functools import partial

from controller.openflow.config import OPENFLOW_PORT

DELAYED_PORT = OPENFLOW_PORT + 1000
"""That of the first node's switch. The others follow it."""
DELAYED_SUFFIX = ".delayed"
"""After the path of a database's socket."""

Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]


async def _carry(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, delay_s: float
) -> None:
    loop, on_the_way = asyncio.get_running_loop(), asyncio.Queue[tuple[float, bytes]]()

    async def take() -> None:
        with contextlib.suppress(OSError):
            while data := await reader.read(2**16):
                on_the_way.put_nowait((loop.time() + delay_s, data))
        on_the_way.put_nowait((loop.time() + delay_s, b""))

    taking = asyncio.create_task(take())
    with contextlib.closing(writer), contextlib.suppress(OSError):
        while True:
            due, data = await on_the_way.get()
            await asyncio.sleep(due - loop.time())
            if not data:
                break
            writer.write(data)
            await writer.drain()
    taking.cancel()


async def _relay(
    connect: Callable[[], Awaitable[Streams]],
    delay_s: float,
    reader: asyncio.StreamReader,
    writer: asyncio.StreamWriter,
) -> None:
    with contextlib.closing(writer), contextlib.suppress(OSError):
        far_reader, far_writer = await connect()
        await asyncio.gather(
            _carry(reader, far_writer, delay_s), _carry(far_reader, writer, delay_s)
        )


async def _serve(relayed: list[tuple[int | str, float]]) -> None:
    """Each has its delay. The controller's port for each node comes first, then the databases."""
    servers = []
    for node, (target, delay_s) in reversed([*enumerate(relayed)]):
        if isinstance(target, str):
            relay = partial(_relay, partial(asyncio.open_unix_connection, target), delay_s)
            servers.append(await asyncio.start_unix_server(relay, target + DELAYED_SUFFIX))
        else:
            relay = partial(_relay, partial(asyncio.open_connection, "127.0.0.1", target), delay_s)
            servers.append(await asyncio.start_server(relay, "127.0.0.1", DELAYED_PORT + node))
    await servers[-1].serve_forever()


if __name__ == "__main__":
    asyncio.run(_serve(json.loads(sys.argv[1])))
