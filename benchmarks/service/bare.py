"""The least that a server can do: a thread hands one message to `websockets` thirty times a second."""

import asyncio
import json
import threading
import time

from websockets.asyncio.server import broadcast, serve

GAZE = {"type": "gaze", "source": "bare", "frame": 0, "t": 0.0, "seq": 0, "x": 320.0, "y": 240.0}


async def _serve() -> None:
    def tick() -> None:
        while True:
            time.sleep(1 / 30)
            message = json.dumps({**GAZE, "captured_at": time.time()})
            loop.call_soon_threadsafe(broadcast, server.connections, message)

    loop = asyncio.get_running_loop()
    async with serve(lambda socket: socket.wait_closed(), "127.0.0.1", 0, compression=None) as server:
        print(next(iter(server.sockets)).getsockname()[1], flush=True)
        threading.Thread(target=tick, daemon=True).start()
        await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(_serve())
