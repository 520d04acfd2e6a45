"""Pictures and text on disk. Each module stands alone, so that reading text does not load OpenCV.

`text` and `images` read what people save, `atomic` writes, and `redact` hides the secrets in an address.
`frame` is a picture on its way from a source to an eye, and `levels` brings deep ones down to 8 bits.
"""
