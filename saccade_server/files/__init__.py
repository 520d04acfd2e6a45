"""Pictures and text on disk. Nothing is imported here, so that reading text does not load OpenCV.

`text` and `images` read files, `atomic` writes them, and `redact` hides the secrets in a URL.
`frame` is the picture that a source hands to the eye, and `levels` reduces deep pictures to 8 bits.
`jpeg` is a frame that stays a camera's JPEG; it rests on `jpeg_syntax` and `jpeg_codec`.
"""
