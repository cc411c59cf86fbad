"""A loopback relay that delays traffic as a distant network would: python -m benchmarks.relay PORT TARGET_PORT SECONDS.

Data takes half the round trip each way, and a new connection a whole one. It has no limit of bandwidth or slow start.
"""

import asyncio
import sys
import time
from contextlib import suppress

_BLOCK = 2**20
_BLOCKS_IN_FLIGHT = 256


async def _carry(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, delay: float) -> None:
    in_flight: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue(_BLOCKS_IN_FLIGHT)

    async def receive() -> None:
        with suppress(ConnectionError):
            while data := await reader.read(_BLOCK):
                await in_flight.put((time.monotonic() + delay, data))
        await in_flight.put((time.monotonic() + delay, b""))

    receiving = asyncio.create_task(receive())
    with suppress(OSError):
        while True:
            due, data = await in_flight.get()
            await asyncio.sleep(due - time.monotonic())
            if not data:
                writer.write_eof()
                break
            writer.write(data)
            await writer.drain()
    receiving.cancel()


async def _relay(port: int, target_port: int, round_trip: float) -> None:
    async def connect(from_client: asyncio.StreamReader, to_client: asyncio.StreamWriter) -> None:
        await asyncio.sleep(round_trip)
        from_server, to_server = await asyncio.open_connection("127.0.0.1", target_port, limit=_BLOCK)
        await asyncio.gather(
            _carry(from_client, to_server, round_trip / 2), _carry(from_server, to_client, round_trip / 2)
        )
        to_server.close()
        to_client.close()

    await (await asyncio.start_server(connect, "127.0.0.1", port, limit=_BLOCK)).serve_forever()


if __name__ == "__main__":
    asyncio.run(_relay(int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3])))
