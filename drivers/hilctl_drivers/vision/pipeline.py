"""Measuring an ejection from its video."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hilctl import InputError
from hilctl.plugin import Array
from hilctl_drivers.vision.outlet import ACCURACY, find_outlet, given_outlet
from hilctl_drivers.vision.scene import NoNozzle, Scene
from hilctl_drivers.vision.silhouette import Disks, disks, gaps
from hilctl_drivers.vision.substrate import find_substrate
from hilctl_drivers.vision.video import Video

_SAMPLE_PIXELS = 2_500_000
_CHUNK_PIXELS = 400_000
_MIN_AREA = 10.0  # square pixels
_MAX_STRAY = 0.06  # of the radius
_MIN_SHARPNESS = 11.0  # the nozzle's width over the blur
_SETTLING = 0.01  # seconds over which the final volume is averaged

_DOUBTFUL_OUTLET = (
    f"The outlet is hard to place, so the meniscus's volume may be off by over {ACCURACY:.0%}. "
    "Check it with --annotate, and give its row with --outlet."
)
_BLURRED = (
    f"The blur is large beside the nozzle, so a volume may be off by over {ACCURACY:.0%}. "
    "Focus better, or magnify more."
)
_CROOKED = "What hangs from the nozzle is not symmetric about an axis, which the volume assumes."
_CUT_OFF = "The fluid runs out of the bottom of the image, so the volume lacks what lies beyond."
_LOOSE_BODY = (
    "A body apart from the nozzle counts towards the volume, as a free drop. If it is a droplet "
    "with its reflection, give the row between the two with --substrate."
)


@dataclass(frozen=True)
class Measured:
    """A value for each frame, in SI units. The landmarks are in pixels, as `find_outlet`'s are."""

    t: Array
    h: Array
    volume: Array
    flow: Array
    droplet_volume: Array
    contiguous: Array
    axis: float
    outlet: float
    substrate: float | None
    jet_break: float | None
    # The first frame after the jet has broken.
    broken_at: int | None
    # Each is a sentence on why a volume may be wrong.
    warnings: tuple[str, ...] = ()

    @property
    def signals(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in ("h", "volume", "flow", "droplet_volume")}

    @property
    def final_volume(self) -> float | None:
        """The droplet's mean over the 10 ms after the break."""
        if self.broken_at is None:
            return None
        after = self.t[self.broken_at :] <= self.t[self.broken_at] + _SETTLING
        return float(self.droplet_volume[self.broken_at :][after].mean())

    @property
    def dropped(self) -> int:
        steps = np.diff(self.t)
        return int(np.maximum(np.rint(steps / np.median(steps)) - 1, 0).sum()) if len(steps) else 0


def measure(
    video: Video,
    pixel_size: float,
    *,
    outlet: float | None = None,
    substrate: float | None = None,
    reflection: bool = True,
) -> Measured:
    """It holds a few frames at a time, however long the video is."""
    if not 1e-9 <= pixel_size <= 1e-2:
        raise InputError(f"the pixel size is in metres, from 1e-9 to 0.01, not {pixel_size:g}.")
    if np.any(np.diff(video.times) <= 0):
        raise InputError("the frames' times do not increase.")
    rows, columns = video.frame(0).shape
    picks = np.linspace(0, len(video) - 1, min(max(_SAMPLE_PIXELS // (rows * columns), 4), 24))
    sample = np.array([video.frame(index) for index in np.unique(picks.astype(int)).tolist()])
    scene = Scene.of(sample)
    seen = disks(scene, list(sample))
    for name, row, last in [("outlet", outlet, rows - 1), ("substrate", substrate, rows)]:
        if row is not None and not 1 <= row <= last:
            raise InputError(f"the {name}'s row, {row:g}, is not within the image's {rows}.")
    lengths = gaps(seen, 0)[0]
    at_rest = Disks(*(a[lengths <= lengths.min() + 1].mean(axis=0) for a in seen))
    crooked = _is_crooked(at_rest.width[: lengths.min()], at_rest.offset[: lengths.min()])
    if outlet is not None:
        outlet, cut, nozzle, doubtful = given_outlet(at_rest.area, scene.blur, float(outlet))
    elif crooked:
        raise NoNozzle("what hangs there is not symmetric about an axis, so it shows no outlet")
    else:
        outlet, cut, nozzle, doubtful = find_outlet(at_rest.area, scene.blur)
    plane = find_substrate(scene, seen, int(outlet))
    if substrate is not None:
        substrate = float(substrate)
        if substrate < outlet:
            raise InputError(f"the substrate's row, {substrate:g}, is above the outlet's.")
    elif plane is not None and plane.evident:
        substrate = plane.row
    mirrored = plane is not None and plane.mirrored
    weights = _weights(rows, cut, substrate, mirrored, reflection)
    mirror = substrate if substrate and mirrored else np.inf
    weights *= np.clip(scene.floor - np.arange(rows), 0, 1)

    def chunks(first: int, last: int) -> Iterator[tuple[slice, Disks]]:
        size = _CHUNK_PIXELS // scene.background.size + 1
        for start in range(first, last, size):
            span = slice(start, min(start + size, last))
            yield span, disks(scene, [video.frame(index) for index in range(span.start, span.stop)])

    tip, below, volume, droplet, lowest = np.zeros((5, len(video)))
    for span, stack in chunks(0, len(video)):
        end, below[span] = gaps(stack, int(outlet))
        lowest[span] = stack.area[:, -1]
        tip[span], volume[span] = _tips(stack, end, scene.blur), stack.area @ weights - nozzle
        droplet[span] = _under(stack, weights, (end + np.minimum(below[span], rows)) / 2, mirror)
    contiguous = tip >= (np.inf if substrate is None else substrate - 1)

    jet_break = broken_at = None
    if contiguous.any() and substrate is not None:
        last = int(np.flatnonzero(contiguous)[-1])
        if last + 1 < len(video):
            broken_at = last + 1
            jet_break = float(tip[broken_at] + min(below[broken_at], substrate)) / 2
        else:  # it has yet to break, and will where it is thinnest
            jet = slice(int(outlet), int(substrate))
            jet_break = jet.start + float(np.argmin(stack.area[-1, jet]))
        # Until the break, the droplet is whatever lies under that place.
        for span, stack in chunks(int(np.argmax(tip > jet_break)), last + 1):
            droplet[span] = _under(stack, weights, np.full(len(stack.area), jet_break), mirror)
        tip[contiguous] = substrate
    elif substrate is not None and (landed := droplet > 20)[-1] and not landed[0]:
        # The jet came and went between two frames.
        broken_at = int(np.flatnonzero(~landed)[-1]) + 1

    doubts = {
        _DOUBTFUL_OUTLET: doubtful,
        _BLURRED: at_rest.width[0] < _MIN_SHARPNESS * scene.blur,
        _CROOKED: crooked,
        _CUT_OFF: substrate is None and lowest.max() > _MIN_AREA,
        _LOOSE_BODY: substrate is None and np.any(droplet > max(ACCURACY / 3 * volume.max(), 20)),
    }
    warnings = tuple(doubt for doubt, holds in doubts.items() if holds)
    # Where there is no fluid, noise leaves a sum on either side of zero.
    t, (volume, droplet) = video.times, np.maximum([volume, droplet], 0) * pixel_size**3
    flow = np.gradient(volume, t) if len(t) > 1 else np.zeros(1)
    signals = (outlet - tip) * pixel_size, volume, flow, droplet
    landmarks = scene.axis, outlet, substrate, jet_break
    return Measured(t, *signals, contiguous, *landmarks, broken_at, warnings)


def _is_crooked(width: Array, offset: Array) -> bool:
    """Whether the rows' middles stray from a line, which those of a body of revolution cannot."""
    if len(width) < 4:
        return False
    z = np.arange(len(width))
    strays = offset - np.polyval(np.polyfit(z, offset, 1, w=width), z)
    stray = np.sqrt(np.average(strays**2, weights=width**2))
    return bool(stray > max(0.5, _MAX_STRAY * np.average(width, weights=width**2) / 2))


def _tips(stack: Disks, end: Array, blur: float) -> Array:
    """Where the cover on the axis ends, by its sum over the rows around the last filled one."""
    reach = round(4 * blur) + 2
    rows = np.clip(end[:, None] + np.arange(-reach, 1), 0, stack.centre.shape[1] - 1)
    cover = np.take_along_axis(stack.centre, rows, axis=1)
    full = cover[:, :2].mean(axis=1)  # under 1 for a jet that is thinner than the blur
    refined = end - reach + cover.sum(axis=1) / np.maximum(full, 0.2)
    return np.where((full > 0.2) & (end < stack.centre.shape[1]), np.minimum(refined, end + 1), end)


def _weights(
    rows: int, outlet: float, substrate: float | None, mirrored: bool, reflection: bool
) -> Array:
    """How much of each row's disk is fluid."""

    def beyond(z: float) -> Array:
        return np.clip(np.arange(rows) + 1 - z, 0, 1)

    if substrate is None or not mirrored:
        return beyond(outlet)
    if not reflection:
        return beyond(outlet) - beyond(round(substrate))
    # Near the substrate, the mean of the fluid and its reflection, which needs no exact plane.
    depth = min(rows - substrate, (substrate - outlet) / 2)
    return beyond(outlet) - (beyond(substrate - depth) + beyond(substrate + depth)) / 2


def _under(stack: Disks, weights: Array, z: Array, mirror: float) -> Array:
    """The volume below z in each frame. The reflection of what is above z does not count either."""
    rows, z = np.arange(len(weights)), z[:, None]
    return (stack.area * np.clip(np.minimum(rows + 1 - z, 2 * mirror - z - rows), 0, 1)) @ weights
