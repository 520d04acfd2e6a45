"""The routes and sockets over a live service. Its door is `run`.

Read `app`, then `api`, `sockets`, `pictures` and `monitoring`, which share `context` and `encoding`.
`guard` stands before them all, with the rules of `access` and `limits`. `listener` takes the port, and
`express` shortens an event's way to a socket. `ptz` has the head's routes, and `reference` is /docs.
"""
