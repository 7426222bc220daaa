"""Render the manual's before-and-after picture from the demo's maps. Needs ChimeraX's library wheel and libosmesa6."""

import os
import tempfile

import numpy as np
from demo import write_demo_maps
from PIL import Image, ImageDraw, ImageFont

from support import chimerax_session
from support.checkout import ROOT
from support.scene import run

IMAGES = ROOT / "docs" / "images"
WIDTH, HEIGHT = 440, 380


def picture(session, caption):
    image = session.main_view.image(WIDTH, HEIGHT, supersample=3).convert("RGB")
    ImageDraw.Draw(image).text((14, 10), caption, fill="black", font=ImageFont.load_default(20))
    return np.asarray(image)


def before_and_after(session):
    chimerax_session.start_rendering(session)
    session.main_view.background_color = (1, 1, 1, 1)
    session.main_view.silhouette.enabled = True
    run(session, "volume #1 level 4.5 color #9db8d9; volume #2 level 4.5 color #e89a4a")
    session.main_view.view_all(session.main_view.drawing_bounds(), pad=0.12)
    before = picture(session, "before")
    run(session, "emalign #1 #2")
    Image.fromarray(np.hstack([before, picture(session, "after emalign #1 #2")])).save(IMAGES / "before_after.png")


if __name__ == "__main__":
    os.environ["PYOPENGL_PLATFORM"] = "osmesa"
    chimerax = chimerax_session.start_with_mapalign()
    with tempfile.TemporaryDirectory() as folder:
        for path in write_demo_maps(folder):
            chimerax_session.open_file(chimerax, path)
        before_and_after(chimerax)
