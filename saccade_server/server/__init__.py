"""The routes and sockets over a live service. Its door is `run`.

Read `app`, then `api`, `sockets`, `pictures` and `monitoring`, which share `context` and `encoding`.
`guard` stands before them all, with the rules of `access` and `limits`. `listener` takes the port, and
`reference` is the page at /docs.
"""
