"""Measuring an ejection from its video."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hilctl import InputError
from hilctl.signals.signal import Array
from hilctl_drivers.vision.landmarks import find_outlet, find_substrate
from hilctl_drivers.vision.scene import Scene
from hilctl_drivers.vision.silhouette import Disks, disks
from hilctl_drivers.vision.video import Video

_SAMPLE_PIXELS = 2_500_000
_CHUNK_PIXELS = 400_000
_MIN_WIDTH = 0.8  # pixels: a row with less in it is empty
_SETTLING = 0.01  # seconds over which the final volume is averaged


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
        gaps = np.diff(self.t)
        return int(np.maximum(np.rint(gaps / np.median(gaps)) - 1, 0).sum()) if len(gaps) else 0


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
    for name, row in [("outlet", outlet), ("substrate", substrate)]:
        if row is not None and not (outlet or 1) <= row <= rows:
            raise InputError(f"the {name}'s row, {row:g}, is not in the image below the nozzle.")
    if outlet is None:
        lengths = _gaps(seen, 0)[0]
        at_rest = seen.area[lengths <= lengths.min() + 1].mean(axis=0)
        outlet, cut, nozzle = find_outlet(at_rest, scene.blur)
    else:
        cut, nozzle = outlet, 0.0
    found, mirrored = _substrate(scene, seen, int(outlet))
    substrate = found if substrate is None else substrate
    weights = _weights(rows, cut, substrate, mirrored, reflection)
    mirror = substrate if substrate and mirrored else np.inf
    weights *= np.clip(scene.floor - np.arange(rows), 0, 1)

    def chunks(first: int, last: int) -> Iterator[tuple[slice, Disks]]:
        size = _CHUNK_PIXELS // scene.background.size + 1
        for start in range(first, last, size):
            span = slice(start, min(start + size, last))
            yield span, disks(scene, [video.frame(index) for index in range(span.start, span.stop)])

    tip, below, volume, droplet = np.zeros((4, len(video)))
    for span, stack in chunks(0, len(video)):
        end, below[span] = _gaps(stack, int(outlet))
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
    elif (landed := droplet > 20)[-1] and not landed[0]:  # the jet came and went between frames
        broken_at = int(np.flatnonzero(~landed)[-1]) + 1

    t, volume = video.times, volume * pixel_size**3
    flow = np.gradient(volume, t) if len(t) > 1 else np.zeros(1)
    signals = (outlet - tip) * pixel_size, volume, flow, droplet * pixel_size**3
    return Measured(t, *signals, contiguous, scene.axis, outlet, substrate, jet_break, broken_at)


def _gaps(stack: Disks, start: int) -> tuple[Array, Array]:
    """For each frame, the first empty row from `start` on, and the first filled one after that."""
    filled = np.pad(stack.width > _MIN_WIDTH, ((0, 0), (0, 2)))
    filled[:, :start] = filled[:, -1] = True
    end = filled.argmin(axis=1)
    return end, (filled & (np.arange(filled.shape[1]) > end[:, None])).argmax(axis=1)


def _tips(stack: Disks, end: Array, blur: float) -> Array:
    """Where the cover on the axis ends, by its sum over the rows around the last filled one."""
    reach = round(4 * blur) + 2
    rows = np.clip(end[:, None] + np.arange(-reach, 1), 0, stack.centre.shape[1] - 1)
    cover = np.take_along_axis(stack.centre, rows, axis=1)
    full = cover[:, :2].mean(axis=1)  # under 1 for a jet that is thinner than the blur
    refined = end - reach + cover.sum(axis=1) / np.maximum(full, 0.2)
    return np.where((full > 0.2) & (end < stack.centre.shape[1]), np.minimum(refined, end + 1), end)


def _substrate(scene: Scene, sample: Disks, outlet: int) -> tuple[float | None, bool]:
    """From the last frame in which something lies on it."""
    rows = sample.area.shape[1]
    if scene.floor < rows:
        return scene.floor, False
    for area, end, below in reversed([*zip(sample.area, *_gaps(sample, outlet), strict=True)]):
        if below < rows and area[below:].sum() > 50:
            return find_substrate(area, int(end + below) // 2, scene.blur)
        # A body that hangs from the nozzle stands on the substrate if it widens again.
        widening = area[outlet:end] - 3 * np.minimum.accumulate(area[outlet:end])
        if widening.max(initial=0) > 0.02 * area[outlet]:
            neck = outlet + int(np.argmin(area[outlet : outlet + np.argmax(widening)]))
            return find_substrate(area, neck, scene.blur)
    return None, False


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
