"""Who is there. `Tracker.step` turns a frame into a `Scene` of tracks.

Read `scene`, then `tracker`, which gathers three kinds of track:
- Faces and a detector's objects. A `detection_loop` runs each detector where `face_search` or `object_search`
  says, guided by the motion `blobs` and by `faint_change`. `association` assigns the detections to each
  `tracklet` by `costs`, which weigh its `kalman` filter and its `appearance` under the `rules` of its kind.
  Between detections a `template` follows it by `ncc`, and measures a face's `mouth_motion` and `liveness`.
  `parents` joins a face to its person.
- The user's `locks`. While there are any, the `blob_tracker` follows all else that moves.
- The `movers` that the gaze has pursued, each followed by optical `flow`.

`zones` says where a subject is. `visitors` leaves out portraits and parked things, and `visits` turns the
rest into stays, each with its `best_shot`. Snapshots use that too, and add the `other_movers`.
"""
