"""Tells a mover from its cast shadow, which moves with it and is often the larger of the two.

Brightness alone cannot, since trousers are as dark as shade. But a body stands upright and a shadow lies on
the ground, so the body is in the tallest columns of their joint silhouette.

That fails for a shadow that points straight up or down the picture, and for a view from directly above.
Only the gaze is shifted: the mover's box still holds the shadow.
"""

from saccade_server.jit import kernel
from saccade_server.jit.lanes import WIDTH, counting, load, spread, total, within
from saccade_server.vision.lattice import Image, RectTuple
from saccade_server.vision.retina.habituation import COVERED

# Distances are in receptors, and grey levels are shares of the ground's.
MAX_SIDE = 40  # a larger mover is not seen whole on one patch of ground
HEADROOM = 6  # searched above the box, as a body may change less than its shadow does
MIN_CONTRAST = 0.2  # of the silhouette with the ground
SHADE = 0.6  # what is darker may be shadow
DOUBTFUL_WEIGHT = 0.4
MIN_SHADE = 0.2  # a silhouette with a smaller share of shade has no shadow to speak of
MIN_AREA = 5


@kernel
def find_body(receptors: Image, foreground: Image, box: RectTuple) -> tuple[bool, float, float]:
    """Whether the mover in `box` may have a shadow; and if so, the x and y of its body.

    That is the silhouette's centroid, with shade and ghosts discounted, and each column weighted by the
    fourth power of its height.
    """
    rows, stride = receptors.shape
    left, top, right, bottom = box
    if max(right - left, bottom - top) > MAX_SIDE:
        return False, 0.0, 0.0
    first = max(top - HEADROOM, 0)
    end = min(bottom + 1, rows)
    starts = range(max(left - 1, 0) // WIDTH * WIDTH, min(right + 1, stride), WIDTH)

    brightness = count = spread(0)
    for start in starts:
        inside = within(start, left - 1, right + 1)
        for at in range(first * stride + start, end * stride, stride):
            bare = inside * (load(foreground, at) < 1)
            brightness += bare * load(receptors, at)
            count += bare
    ground = total(brightness) / max(total(count), 1.0)

    area = shade = mass = sum_x = sum_y = spread(0)
    for start in starts:
        inside = within(start, left - 1, right + 1)
        height = weights = moment = spread(0)
        for row in range(first, end):
            value = load(receptors, row * stride + start)
            level = load(foreground, row * stride + start)
            figure = inside * min(level, 1)
            figure *= abs(value - ground) > MIN_CONTRAST * ground
            dark = figure * (value < SHADE * ground)
            # What is dark may be shadow, and what does not change may be the ghost that a mover has left.
            weight = figure * max((1 - dark) * (level > COVERED), DOUBTFUL_WEIGHT)
            height += figure
            shade += dark
            weights += weight
            moment += weight * row
        area += height
        upright = height * height * height * height
        mass += upright * weights
        sum_x += upright * weights * (counting() + start)
        sum_y += upright * moment
    if total(area) < MIN_AREA or total(shade) < MIN_SHADE * total(area):
        return False, 0.0, 0.0
    return True, float(total(sum_x) / total(mass)), float(total(sum_y) / total(mass))
