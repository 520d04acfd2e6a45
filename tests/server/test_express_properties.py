"""Messages written past the event loop arrive whole and in order, however little the system takes."""

import asyncio
import socket

from hypothesis import given, settings
from hypothesis import strategies as st
from websockets.frames import Frame, Opcode

from saccade_server.server.express import Express, text_frame

lengths = st.sampled_from([0, 1, 125, 126, 3000, 65535, 65536])


def reference(text):
    return Frame(Opcode.TEXT, text.encode()).serialize(mask=False)


@given(lengths, st.text(max_size=2))
def test_a_frame_is_as_websockets_writes_it(length, tail):
    assert text_frame("x" * length + tail) == reference("x" * length + tail)


@settings(max_examples=20)
@given(st.lists(st.tuples(lengths, st.booleans()), min_size=1, max_size=12))
def test_both_ways_to_a_socket_keep_the_order(steps):
    async def exchange():
        loop, (near, far) = asyncio.get_running_loop(), socket.socketpair()
        near.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        far.setblocking(False)
        transport, _ = await loop.connect_accepted_socket(asyncio.Protocol, near)
        express, sent, received, direct = Express(transport), b"", b"", []
        express.lend()
        for number, (length, reads) in enumerate(steps):
            text = chr(65 + number) * length
            direct.append(express.send([text]))
            if not direct[-1]:
                express.write(reference(text))
                express.lend()
            sent += reference(text)
            while (reads or number == len(steps) - 1) and len(received) < len(sent):
                received += await asyncio.wait_for(loop.sock_recv(far, 1 << 20), 60)
        transport.close()
        far.close()
        await asyncio.sleep(0)
        assert direct[0] and received == sent

    asyncio.run(exchange())
