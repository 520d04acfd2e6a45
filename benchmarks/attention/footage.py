"""How often the gaze is on what moves: in labelled clips, and in generated scenes of what webcams do."""

import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from benchmarks.attention.peers import PEERS, eye
from benchmarks.common import Result, boxes_of, fps_of, frames_of, jumps_per_s

REACH_PX = 12  # gaze this close to a moving object is on it
MAX_JUMPS_PER_S = 3.0  # about the human saccade rate
FOLLOWED = ("couple", "dtb_bmx3", "human7", "motor_rolling", "skiing", "tld_car", "vot_bag", "woman")

Square = tuple[int, int, int, int]
Targets = Callable[[int], list[Square]]


def watch(
    frames: Iterable[np.ndarray], fps: float, peer: str | None, settings: dict[str, Any]
) -> tuple[np.ndarray, list[str]]:
    """One gaze point per frame, and the cause of each fixation (none for a peer)."""
    if peer:
        return np.array(list(map(PEERS[peer](), frames)), float), []
    path, causes = [], []
    for glance in map(eye(fps, **settings), frames):
        path.append((glance.x, glance.y))
        causes += [event.cause for event in glance.events if event.type == "fixation"]
    return np.array(path), causes


def inside(point: Sequence[float], box: Sequence[float]) -> bool:
    x, y, width, height = box
    return (
        x - REACH_PX <= point[0] <= x + width + REACH_PX and y - REACH_PX <= point[1] <= y + height + REACH_PX
    )


def on_target(folder: Path, path: np.ndarray) -> float:
    """Share of frames in which the gaze is on a labelled moving object, of those that have one."""
    if (folder / "boxes.csv").exists():
        truth = {
            i: [b for b in boxes.values() if b[2] > 0] for i, boxes in boxes_of(folder / "boxes.csv").items()
        }
        hits = [any(inside(path[i], box) for box in boxes) for i, boxes in truth.items() if boxes]
    else:
        hits = []
        for packed, (x, y) in zip(np.load(folder / "masks.npz")["masks"], path.astype(int), strict=True):
            mask = np.unpackbits(packed, axis=-1)
            if mask.sum() > 100:
                near = mask[max(0, y - REACH_PX) : y + REACH_PX + 1, max(0, x - REACH_PX) : x + REACH_PX + 1]
                hits.append(near.any())
    return float(np.mean(hits))


def clips(
    folders: Iterable[Path], peer: str | None, settings: dict[str, Any], each: float, mean: float
) -> Iterator[Result]:
    shares = []
    for folder in sorted(folders):
        video = next(folder.glob("video.*"))
        path = watch(frames_of(video), fps_of(video), peer, settings)[0]
        share, jumps = on_target(folder, path), jumps_per_s(path, fps_of(video))
        shares.append(share)
        yield f"{folder.name} on target", share, share >= each
        yield f"{folder.name} jumps/s", jumps, jumps <= MAX_JUMPS_PER_S
    yield "mean on target", float(np.mean(shares)), bool(np.mean(shares) >= mean)


def motion(data: Path, seed: int, peer: str | None, settings: dict[str, Any]) -> Iterator[Result]:
    """Cameras on a mount."""
    return clips(data.glob("motion/*"), peer, settings, each=0.95, mean=0.97)


def wild(data: Path, seed: int, peer: str | None, settings: dict[str, Any]) -> Iterator[Result]:
    """Cameras that walk, fly or zoom; changing daylight; surf."""
    return clips(data.glob("wild/*"), peer, settings, each=0.6, mean=0.85)


def followed(data: Path, seed: int, peer: str | None, settings: dict[str, Any]) -> Iterator[Result]:
    """A moving camera follows one plain subject. No lock is given."""
    folders = [*(data / "lock" / name for name in FOLLOWED), *data.glob("followed/*")]
    return clips(folders, peer, settings, each=0.75, mean=0.92)


def film(
    photo: np.ndarray,
    size: tuple[int, int],
    count: int,
    rng: np.random.Generator,
    targets: Targets,
    gain: Callable[[int], float] = lambda i: 1.0,
    pan: int = 0,
    contrast: int = 128,
) -> Iterator[np.ndarray]:
    """Textured squares over a photo, with sensor noise, through Motion JPEG at 30 fps."""
    w, h = size
    backdrop = cv2.resize(photo, (w + pan * count, h))
    cells = rng.integers(128 - contrast, 128 + contrast, (6, 6, 1), np.uint8).repeat(3, axis=2)
    texture = cv2.resize(cells, (96, 96), interpolation=cv2.INTER_NEAREST)
    noise = np.empty((h + 64, w + 64, 3), np.int16)
    cv2.setRNGSeed(int(rng.integers(1 << 30)))
    cv2.randn(noise, (0, 0, 0), (5, 5, 5))
    with tempfile.TemporaryDirectory() as folder:
        video = Path(folder) / "scene.avi"
        writer = cv2.VideoWriter(str(video), cv2.VideoWriter.fourcc(*"MJPG"), 30, size)
        for i in range(count):
            frame = backdrop[:, pan * i : pan * i + w].copy()
            for x, y, side, _ in targets(i):
                frame[y : y + side, x : x + side] = cv2.resize(
                    texture, (side, side), interpolation=cv2.INTER_AREA
                )
            a, b = rng.integers(0, 64, 2)
            lit = cv2.convertScaleAbs(frame, alpha=gain(i))
            writer.write(cv2.add(lit, noise[a : a + h, b : b + w], dtype=cv2.CV_8U))
        writer.release()
        yield from frames_of(video)


def scenes(data: Path, seed: int, peer: str | None, settings: dict[str, Any]) -> Iterator[Result]:
    """What webcams do: noise, auto-exposure, a far corner, two movers, a panning camera."""
    rng = np.random.default_rng(seed)
    photos = sorted((data / "stills").glob("*.jpg"))
    phase = rng.uniform(0, 6.28)

    def circling(i: int, cx: int, cy: int, radius: int, side: int) -> Square:
        return (
            int(cx + radius * np.cos(i / 25 + phase)),
            int(cy + radius * np.sin(i / 25 + phase)),
            side,
            side,
        )

    def run(
        size: tuple[int, int], count: int, targets: Targets, **how: Any
    ) -> tuple[np.ndarray, list[str], Any]:
        photo = cv2.imread(str(photos[rng.integers(len(photos))]))
        path, causes = watch(film(photo, size, count, rng, targets, **how), 30, peer, settings)
        return path, causes, [[inside(path[i], box) for box in targets(i)] for i in range(count)]

    def hunting(i: int) -> float:
        return (1.0, 0.7, 1.15)[i // 20 % 3] * (1 + 0.06 * np.sin(i * 2.1))

    for name, gain in (("noise only", lambda i: 1.0), ("light only", hunting)):
        false = run((640, 480), 150, lambda i: [], gain=gain)[1].count("motion")
        if not peer:
            yield f"{name}: false motion fixations", false, false == 0

    on = run((640, 480), 180, lambda i: [circling(i, 300, 220, 150, 32)], gain=hunting, contrast=40)[2]
    yield "exposure: on target", np.mean(on[15:]), np.mean(on[15:]) >= 0.95

    x, y = rng.choice([30, 1700]), rng.choice([20, 1010])
    on = run((1920, 1080), 60, lambda i: [(x + 4 * (i - 30), y, 40, 40)] if i >= 30 else [])[2]
    delay = next((k / 30 for k, hit in enumerate(on[30:]) if hit[0]), np.inf)
    yield "corner: seconds to land", delay, delay <= 0.2

    path, _, on = run(
        (640, 480), 240, lambda i: [circling(i, 130, 220, 80, 64), circling(i, 490, 220, 80, 32)]
    )
    share = np.mean(on, axis=0).min()
    yield "two: share of the less watched", share, share >= 0.15
    yield "two: jumps/s", jumps_per_s(path, 30), jumps_per_s(path, 30) <= MAX_JUMPS_PER_S

    on = run((640, 480), 150, lambda i: [circling(i, 300, 220, 150, 40)], pan=3, contrast=40)[2]
    yield "pan: on target", np.mean(on[15:]), np.mean(on[15:]) >= 0.85
