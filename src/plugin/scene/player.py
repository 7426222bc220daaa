"""One map that shows any frame of a morph, with the models that ride along."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple
from weakref import ref

import numpy as np
from chimerax.core.commands.motion import CallForNFrames
from chimerax.map_data import interpolate_volume_data

from ...engine.data.density import DensityMap
from ...engine.numerics.arrays import Array
from .volumes import is_open, to_place

# The pace of a film, and so of the play on the screen.
FRAMES_PER_SECOND = 25
# The play rests for so many frames at each state.
REST = 10


class Frame(NamedTuple):
    values: Array  # [z, y, x]
    color: Array  # red, green, blue and opacity of the whole, from 0 to 255
    tints: Sequence[DensityMap] = ()  # or else red, green and blue at each place, in the map's coordinates


class Player:
    """It belongs to its map, and holds the models only weakly. Its frames go when the map is closed.

    listener: hears the index of each frame that is shown.
    """

    def __init__(self, volume: Any, frames: list[Frame], frames_per_step: int, riders: list[Any]) -> None:
        self._volume, self._riders = ref(volume), list(map(ref, riders))
        self._frames, self._frames_per_step = frames, frames_per_step
        self._motion: Any = None
        self._itinerary: Iterator[int] = iter(())  # the frames that the play has yet to show
        self._due = 0.0  # the time of its next frame
        self.count, self.index = len(frames), 0
        self.listener: Callable[[int], None] | None = None
        volume._mapalign_player = self
        volume.triggers.add_handler("deleted", lambda *_: frames.clear())
        for surface in volume.surfaces:
            surface.auto_recolor_vertices = self._tinter(surface)

    @property
    def volume(self) -> Any:
        """Its map; None unless that is open."""
        volume = self._volume()
        return volume if volume is not None and is_open(volume) else None

    @property
    def frame(self) -> Frame:
        return self._frames[self.index]

    def show(self, index: int) -> None:
        if (volume := self.volume) is None or index == self.index:
            return
        before, self.index = self.frame, index
        volume.data.array[...] = self.frame.values
        volume.data.values_changed()
        for surface in volume.surfaces:
            if _has_color(surface, before):
                recolor = surface.auto_recolor_vertices  # which a new colour takes off, as does a new transparency
                surface.color = np.append(self.frame.color[:3], _opacity(surface)).astype(np.uint8)
                surface.auto_recolor_vertices = recolor or self._tinter(surface)
        for rider in (one() for one in self._riders):
            if rider is not None and is_open(rider):
                rider.active_coordset_id = index + 1
        if self.listener is not None:
            self.listener(index)

    def _tinter(self, surface: Any) -> "_Tinter | None":
        return _Tinter(self, ref(surface)) if self.frame.tints else None

    def there_and_back(self) -> list[int]:
        """Return the frames of one play, which can be looped."""
        way = chain(range(self.count), reversed(range(1, self.count - 1)))
        shown = []
        for index in way:
            is_state = index % (self._frames_per_step - 1) == 0
            shown += [index] * (REST if is_state else 1)
        return shown

    def play(self) -> None:
        """Start to play there and back once. ChimeraX's `wait` waits for that, and its `stop` ends it."""
        self.stop()
        self._itinerary = iter(self.there_and_back())
        self._due = 0.0
        self._motion = CallForNFrames(self._advance, sys.maxsize, self.volume.session)

    def stop(self) -> None:
        motion, self._motion = self._motion, None
        if motion is not None and motion in getattr(motion.session, CallForNFrames.Attribute):
            motion.done()

    def _advance(self, session: Any, _drawn: int) -> None:
        movie = getattr(session, "movie", None)
        # A film takes every frame that is drawn. The screen may be drawn more often than a film is.
        if (movie is None or not movie.is_recording()) and session.ui.is_gui and time.monotonic() < self._due:
            return
        self._due = time.monotonic() + 0.8 / FRAMES_PER_SECOND  # since the next drawing comes a little later still
        index = next(self._itinerary, None)
        self.show(index or 0)
        if index is None or self.volume is None:
            self.stop()
        session.main_view.redraw_needed = True


class _Tinter:
    """Colours a surface whenever ChimeraX has made it anew. It ends when the user chooses a colour."""

    def __init__(self, player: Player, surface: "ref[Any]") -> None:
        self._player, self._surface = player, surface

    def __call__(self) -> None:
        surface, tints = self._surface(), self._player.frame.tints
        if surface is None or surface.vertices is None:
            return
        if not _has_color(surface, self._player.frame):
            surface.vertex_colors = surface.auto_recolor_vertices = None
            return
        colors = np.empty((len(surface.vertices), 4), np.uint8)
        colors[:, 3] = surface.color[3]
        to_indices = to_place(np.linalg.inv(tints[0].index_to_xyz))
        for channel, tint in enumerate(tints):
            colors[:, channel], _ = interpolate_volume_data(surface.vertices, to_indices, tint.values)
        surface.vertex_colors = colors
        surface.auto_recolor_vertices = self


def _opacity(surface: Any) -> int:
    """Return the opacity that a surface shows. If its vertices have colours, `transparency` sets only theirs."""
    colors = surface.vertex_colors
    return int(surface.color[3] if colors is None or len(colors) == 0 else colors[0, 3])


def _has_color(surface: Any, frame: Frame) -> bool:
    """Tell whether a surface has a frame's own colour, and not one that the user has chosen."""
    return bool(abs(surface.color[:3].astype(int) - frame.color[:3]).max() <= 1)


def last_player(session: Any) -> Player | None:
    players = [vars(model).get("_mapalign_player") for model in session.models.list()]
    return next((player for player in reversed(players) if player is not None), None)
