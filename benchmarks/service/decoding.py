"""A hand-made service for a Motion JPEG address: it decodes each frame in colour, and sends one message."""

import asyncio
import json
import sys
import threading
import urllib.request

import cv2
import numpy as np
from websockets.asyncio.server import broadcast, serve

from benchmarks.service.bare import GAZE


async def _serve(url: str) -> None:
    def read() -> None:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as stream:
            for line in stream:
                if line.startswith(b"Content-Length:"):
                    stream.readline()
                    jpeg = stream.read(int(line.partition(b":")[2]))
                    cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR)
                    loop.call_soon_threadsafe(broadcast, server.connections, json.dumps(GAZE))

    cv2.setNumThreads(1)
    loop = asyncio.get_running_loop()
    async with serve(lambda socket: socket.wait_closed(), "127.0.0.1", 0, compression=None) as server:
        print(next(iter(server.sockets)).getsockname()[1], flush=True)
        threading.Thread(target=read, daemon=True).start()
        await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(_serve(sys.argv[1]))
