"""Every job, each declared once in a module of its own. `declaration` says what that holds."""

from .align import ALIGN
from .classes import CLASSES
from .combine import COMBINE
from .compare import COMPARE
from .declaration import FollowUp, Job
from .followups import FOLLOW_UPS
from .hand import HAND
from .image import IMAGE
from .morph import MORPH
from .parts import PARTS
from .symmetry import SYMMETRY

JOBS = {job.name: job for job in (ALIGN, COMPARE, PARTS, MORPH, SYMMETRY, HAND, CLASSES, COMBINE, IMAGE)}
# All of ChimeraX's commands, by the words that are typed.
COMMANDS: dict[str, Job | FollowUp] = {job.command: job for job in JOBS.values()}
COMMANDS |= {follow_up.command: follow_up for follow_up in FOLLOW_UPS.values()}
