"""The `emalign play` command: play the morph, show one of its frames, or record it as a film."""

from pathlib import Path
from typing import Any

from chimerax.core.commands import FileNameArg, run
from chimerax.core.errors import UserError

from ...files.whole import whole_file
from ..scene.player import FRAMES_PER_SECOND, Player, last_player
from ..scene.quiet import quietly

FILM_FORMATS = {".mp4": "MP4 film (*.mp4)", ".mov": "QuickTime film (*.mov)", ".webm": "WebM film (*.webm)"}


def play(session: Any, frame: int | None = None, save: str | None = None) -> None:
    player = last_player(session)
    if player is None:
        raise UserError("There is no morph to play. Make one, also after opening a session: emalign morph #1 #2")
    if frame is not None and save is not None:
        raise UserError("Give either a frame or a film to save. For a picture of that frame, use emalign figure.")
    if frame is not None and not 1 <= frame <= player.count:
        raise UserError(f"There is no frame {frame}. Give a number from 1 to {player.count}.")
    if save is not None:
        _record(session, player, Path(save))
        return
    start_playing(session, player)
    if frame is not None:
        player.stop()
        player.show(frame - 1)


def start_playing(session: Any, player: Player) -> None:
    if session.ui.is_gui:
        from ..windows.slider import show_slider

        show_slider(session, player)
    player.play()


def _record(session: Any, player: Player, path: Path) -> None:
    """Record one play with ChimeraX's own movie commands."""
    if path.suffix.lower() not in FILM_FORMATS:
        raise UserError(f"{path.name} is no name of a film. End it in {' or '.join(FILM_FORMATS)}.")
    if not session.ui.has_graphics:
        raise UserError("A film needs ChimeraX's window. In the shell, emalign morph writes the frames as maps.")
    if getattr(session, "movie", None) is not None:
        remedy = "To add the morph to it, type 'emalign play; wait'. To drop it, type 'movie stop; movie reset'."
        raise UserError(f"Another film has been started. {remedy}")
    player.stop()
    with whole_file(path, overwrite=True) as scratch, quietly(session):
        try:
            run(session, "movie record supersample 2", log=False)
            for index in player.there_and_back():
                player.show(index)
                run(session, "wait 1", log=False)
            encoding = f"framerate {FRAMES_PER_SECOND} quality high wait true"
            run(session, f"movie encode {FileNameArg.unparse(str(scratch))} {encoding}", log=False)
        finally:
            if getattr(session, "movie", None) is not None:
                run(session, "movie stop; movie reset" if session.movie.is_recording() else "movie reset", log=False)
            player.show(0)
        if not scratch.exists() or scratch.stat().st_size == 0:
            raise UserError("ChimeraX could not encode the film. Its 'movie encode' command tells why.")
    session.logger.info(f"Saved the film as {path}")
