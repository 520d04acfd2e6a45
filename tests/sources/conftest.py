import pytest

from tests.media import moving_square, write_video
from tests.sources.servers import ffmpeg


@pytest.fixture(scope="session")
def footage(tmp_path_factory):
    """The same 50 frames in several wrappings. In `end.mp4`, the index lies beyond any buffer."""
    folder = tmp_path_factory.mktemp("wrappings")
    clip = write_video(folder / "clip.mkv", moving_square(50, (96, 64)), options={"g": "10"})
    copy, hls = ["-c", "copy"], ["-hls_time", "0.4", "-hls_list_size", "0"]
    (folder / "key").write_bytes(bytes(range(16)))
    (folder / "key.info").write_text(f"key\n{folder / 'key'}\n")
    ffmpeg(
        *["-i", clip, "-f", "lavfi", "-i", "anoisesrc=d=2:r=96000"],
        *["-c:v", "copy", "-c:a", "alac", folder / "end.mp4"],
        *["-map", "0", *copy, "-movflags", "faststart", folder / "start.mp4"],
        *["-map", "0", *copy, folder / "clip.ts"],
        *["-map", "0", *copy, folder / "clip.flv"],
        *["-map", "0", *copy, folder / "bare.h264"],
        *["-map", "0", folder / "bare.mjpeg"],
        *["-map", "0", "-frames:v", "1", folder / "snapshot.jpg"],
        *["-map", "0", *copy, *hls, folder / "list.m3u8"],
        *["-map", "0", *copy, *hls, "-hls_segment_type", "fmp4", folder / "mp4.m3u8"],
        *["-map", "0", *copy, *hls, "-hls_flags", "single_file", folder / "ranges.m3u8"],
        *["-map", "0", *copy, *hls, "-hls_key_info_file", folder / "key.info", folder / "encrypted.m3u8"],
    )
    return folder
