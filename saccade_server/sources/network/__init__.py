"""Cameras and videos at a URL.

Read `stream` first, then `address` (what may be opened), `tls` (which certificates are trusted) and `faults`
(error messages). `playlist` downloads HLS, and `srt` reads SRT through the ffmpeg program.
"""
