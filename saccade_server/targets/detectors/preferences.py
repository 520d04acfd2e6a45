"""Checks the `prefer` setting, as an eye that prefers only what nothing can find would never move."""

import difflib
from collections.abc import Sequence

from saccade_server.config import Config
from saccade_server.errors import InputError
from saccade_server.targets.detectors.faces import FACE, PERSON

MIN_LIKENESS = 0.8  # below this, "people" is taken for "apple"
MAX_LISTED = 8

_PEOPLE = (PERSON, "people", "pedestrian", "human", "man", "men", "woman", "women", "child", "children")


def check_preferred(config: Config, labels: Sequence[str], before: Config | None = None) -> None:
    """Refuse a preferred label that neither a detector with these `labels` nor the face finder gives.

    `before` is what a running eye had. Its labels may stay, as when faces are switched off, unless that
    leaves it nothing to look at. With no detector, such an eye passes over a label that it cannot find, so
    one set of settings suits servers with and without; only a mistake for a face or a person is refused.
    """
    known = (*labels, FACE, PERSON) if config.faces else tuple(labels)
    unknown = [label for label in config.prefer if label not in known]
    if before and (not labels or len(unknown) < len(config.prefer)):
        unknown = [label for label in unknown if label not in before.prefer]
    for label in unknown:
        if meant := _meant(label, known):
            raise InputError(f"there is no label {label!r} to prefer; did you mean {meant!r}?")
        if before and not labels:
            continue
        if label in (FACE, PERSON):
            raise InputError(f"nothing can find {label!r} while faces are off; set faces, or change prefer")
        if not labels:
            raise InputError(f"nothing can find {label!r}, which you prefer; give --detector MODEL.onnx")
        listed = ", ".join(map(repr, labels[:MAX_LISTED]))
        more = f" and {len(labels) - MAX_LISTED} more" if len(labels) > MAX_LISTED else ""
        raise InputError(f"the detector has no label {label!r} to prefer; choose from {listed}{more}")


def _meant(label: str, known: Sequence[str]) -> str | None:
    """The known label that this is a plural, another word, a part or a misspelling of."""
    forms = [label, label.removesuffix("s"), label.removesuffix("es"), f"{label}s"]
    forms += [
        label[:-3] + ending for plural, ending in (("ies", "y"), ("ves", "fe")) if label.endswith(plural)
    ]
    if any(form in _PEOPLE for form in forms):
        forms += _PEOPLE
    found = [form for form in forms if form in known]
    found += [other for other in known if other.split()[-1:] == [label]]
    found += [other for other in known if other[:1] == label[0] and sorted(other) == sorted(label)]
    found += difflib.get_close_matches(label, known, n=1, cutoff=MIN_LIKENESS)
    return found[0] if found else None
