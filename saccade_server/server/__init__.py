"""The routes and sockets over a live service, and the guard in front of them."""
