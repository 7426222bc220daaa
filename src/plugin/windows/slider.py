"""ChimeraX's own slider, for the frames of a morph."""

from typing import Any

from chimerax.core.models import REMOVE_MODELS
from chimerax.ui.widgets.slider import Slider

from ..scene.player import FRAMES_PER_SECOND, Player
from ..scene.volumes import label

# The window is drawn this many times for each frame that the slider plays.
DRAWINGS_PER_FRAME = 2


class MorphSlider(Slider):  # type: ignore[misc]
    SESSION_SAVE = False
    help = "help:user/commands/emalign.html#morph"

    def __init__(self, session: Any, player: Player) -> None:
        super().__init__(
            session,
            "Morph",
            "Frame",
            label(player.volume),
            value_range=(1, player.count),
            pause_frames=DRAWINGS_PER_FRAME,
            pause_when_recording=False,
            movie_filename="morph.mp4",
            movie_framerate=FRAMES_PER_SECOND,
        )
        self.player = player
        self.tool_window.ui_area.setMaximumHeight(
            self.tool_window.ui_area.sizeHint().height()
        )  # the log needs the room
        self.set_slider(player.index + 1)
        player.listener = lambda index: self.set_slider(index + 1)
        self._handler = session.triggers.add_handler(REMOVE_MODELS, self._models_closed)

    def change_value(self, number: int, playing: bool = False) -> None:
        if number - 1 != self.player.index:  # or else the slider has only followed the play
            self.player.stop()
            self.player.show(number - 1)

    def delete(self) -> None:
        self._handler.remove()
        self.player.listener = None
        super().delete()

    def _models_closed(self, *_: object) -> None:
        if self.player.volume is None:
            self.delete()


def show_slider(session: Any, player: Player) -> None:
    if not any(tool.player is player for tool in session.tools.find_by_class(MorphSlider)):
        MorphSlider(session, player)
