"""Writes events to files and sends them to other programs.

Read `sink`, then any of `tables/`, `pictures/`, `folders`, `mqtt/`, `osc/`, `stream/`, `webhook` and `lsl`.
Each is imported only when it is used.
"""
