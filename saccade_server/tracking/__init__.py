"""Who is there. `Tracker.step` turns a frame into a `Scene` of tracks.

Read `scene`, then `tracker`, which gathers three kinds of track:
- Faces and a detector's objects. A `detection_loop` runs each detector where `face_search` or `object_search`
  says, guided by the motion `blobs`. `association` matches the detections to tracks. Between detections a
  `template` follows each track by `ncc`, and measures a face's `mouth_motion` and `liveness`.
- The user's `locks`.
- The `movers` that the gaze has pursued, each followed by optical `flow`.
"""
