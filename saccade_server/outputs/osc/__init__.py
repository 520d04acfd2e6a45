"""`--osc`: Open Sound Control over UDP. Read `messages`, then `sink` and `destination`."""
