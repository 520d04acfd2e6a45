"""An `OnvifCamera` that also has an absolute position and presets."""

from xml.sax.saxutils import escape

from tests.ptz.onvif_camera import OnvifCamera
from tests.ptz.onvif_http import RefusedError

GENERIC = "http://www.onvif.org/ver10/tptz/PanTiltSpaces/PositionGenericSpace"
DEGREES = "http://www.onvif.org/ver10/tptz/PanTiltSpaces/SphericalPositionSpaceDegrees"
SCALES = {GENERIC: 1, DEGREES: 180}
ZOOM_SPACE = "<tt:AbsoluteZoomPositionSpace><tt:URI>urn:zoom</tt:URI></tt:AbsoluteZoomPositionSpace>"


def pan_tilt_space(uri):
    span = f"<tt:Min>{-SCALES[uri]}</tt:Min><tt:Max>{SCALES[uri]}</tt:Max>"
    inside = f"<tt:URI>{uri}</tt:URI><tt:XRange>{span}</tt:XRange><tt:YRange>{span}</tt:YRange>"
    return f"<tt:AbsolutePanTiltPositionSpace>{inside}</tt:AbsolutePanTiltPositionSpace>"


class PresetCamera(OnvifCamera):
    """Each move steps `pose`. A move to a position leaves its axes in `going` until `arrive`."""

    absolute_spaces = pan_tilt_space(GENERIC) + ZOOM_SPACE
    reported_space = GENERIC
    misreports = None  # turns the true pose into the reported one
    presets = ()  # pairs of a token and (name, pose); a pose of None is not listed
    capacity = 8
    states_capacity = keeps_names = True
    reuses_slot = None

    def __init__(self, **quirks):
        super().__init__(**quirks)
        self.pose = [0.25, -0.5, 0.0]
        self.going = {}
        self.presets = dict(self.presets)

    def arrive(self):
        while self.going:
            axis, self.pose[axis] = self.going.popitem()

    def _vector(self, pose):
        pan, tilt = (value * SCALES[self.reported_space] for value in pose[:2])
        zoom = f'<tt:Zoom x="{pose[2]}"/>' * self.has_zoom
        return f'<tt:PanTilt x="{pan}" y="{tilt}" space="{self.reported_space}"/>{zoom}'

    def _end_going(self, turn, zoom):
        self.going = {axis: to for axis, to in self.going.items() if not (turn, turn, zoom)[axis]}

    def ContinuousMove(self, request):
        super().ContinuousMove(request)
        self._end_going(*(request.find(f".//{{*}}{name}") is not None for name in ("PanTilt", "Zoom")))
        self.pose = [value + speed / 8 for value, speed in zip(self.pose, self.speeds, strict=True)]

    def Stop(self, request):
        super().Stop(request)
        if self.obeys_stop:
            self._end_going(*(request.findtext(f"{{*}}{name}") == "true" for name in ("PanTilt", "Zoom")))

    def GetStatus(self, _):
        pose = self.misreports(self.pose) if self.misreports else self.pose
        return f"<r:PTZStatus><tt:Position>{self._vector(pose)}</tt:Position></r:PTZStatus>"

    def AbsoluteMove(self, request):
        turn, zoom = request.find(".//{*}PanTilt"), request.find(".//{*}Zoom")
        scale = SCALES[turn.get("space", GENERIC)]
        self.going = {axis: float(turn.get(name)) / scale for axis, name in enumerate("xy")}
        if zoom is not None:
            self.going[2] = float(zoom.get("x"))

    def GetNodes(self, _):
        limit = f"<tt:MaximumNumberOfPresets>{self.capacity}</tt:MaximumNumberOfPresets>"
        return f'<r:PTZNode token="node">{limit * self.states_capacity}</r:PTZNode>'

    def GetPresets(self, _):
        listed = ""
        for token, (name, pose) in self.presets.items():
            position = f"<tt:PTZPosition>{self._vector(pose)}</tt:PTZPosition>" if pose else ""
            listed += f'<r:Preset token="{token}"><tt:Name>{escape(name)}</tt:Name>{position}</r:Preset>'
        return listed

    def SetPreset(self, request):
        """When it is full and has said so, it overwrites its first slot."""
        if request.find("{*}PresetToken") is not None:
            self.invalid.append("a preset was stored under a chosen token")
        free = [str(slot) for slot in range(1, self.capacity + 1) if str(slot) not in self.presets]
        if not (free or self.states_capacity):
            raise RefusedError("ter:TooManyPresets")
        token = self.reuses_slot or (free[0] if free else "1")
        name = request.findtext("{*}PresetName") if self.keeps_names else f"Preset {token}"
        self.presets[token] = name, list(self.pose)
        return f"<r:PresetToken>{token}</r:PresetToken>"

    def GotoPreset(self, request):
        self.going = dict(enumerate(self.presets[request.findtext("{*}PresetToken")][1]))

    def RemovePreset(self, request):
        del self.presets[request.findtext("{*}PresetToken")]
