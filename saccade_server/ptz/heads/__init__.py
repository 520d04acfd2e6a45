"""The protocols of real pan-tilt cameras. `make_head` picks one by the address.

Read `address`, then `visca` or `onvif`; each has helpers under its name. ONVIF's requests go through `soap`
and `transport`, and its answers through `loose_xml`. Both learn what a camera can do with `capabilities`.
"""

from saccade_server.errors import import_extra
from saccade_server.ptz.head import Head
from saccade_server.ptz.heads.address import parse_address


def make_head(address: str, *, seed: int = 0) -> Head:
    """The head at an address as `--ptz` takes it, not yet open. The seed varies the demo's scene."""
    if address.strip().lower() == "demo":
        from saccade_server.ptz.demo import DemoHead

        return DemoHead(seed)
    parsed = parse_address(address)
    if parsed.scheme == "onvif":
        import_extra("onvif", "onvif", "an ONVIF head")
        from saccade_server.ptz.heads.onvif import OnvifHead

        return OnvifHead(parsed)
    from saccade_server.ptz.heads.visca import ViscaHead

    return ViscaHead(parsed)
