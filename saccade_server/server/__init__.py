"""The HTTP routes and WebSockets of a live service. `listener` opens the port and `app` serves on it.

Read `app`, then the routes: `api`, `head`, `sockets`, `pictures`, `visits`, `monitoring` and `reference`.
They share `context` and `encoding`. Every request first passes `guard`, which applies the rules in `access`.
"""
