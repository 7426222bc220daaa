"""One result in the scene: what it was made from, and how to apply it, however the models have moved since."""

import secrets
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from chimerax.core.errors import UserError
from chimerax.map import Volume

from ...engine.data.result import Alignment, Verdict
from ...engine.numerics.arrays import Pose, Vector
from ...engine.numerics.geometry import move, signed_scale
from ...jobs.align import ALIGN
from ...wording.report import Inputs, Line, Report
from ...wording.results import motion
from .copies import open_copies
from .edits import Edit
from .levels import corresponding, enclosing_as_much, scaled_levels, set_contours
from .placement import Movable, carry, correct_map, set_scene_position
from .sources import file_to_scene
from .structures import is_structure, selection_name
from .views import clear_view
from .volumes import is_open, is_shown, label, numbers, own_grid, relative_position, to_matrix

# Within so many degrees and Å of a pose, as after `fitmap`, and this fraction of its size, its verdict still holds.
UNMOVED_DEGREES, UNMOVED_SHIFT, UNMOVED_SCALE = 3.0, 3.0, 0.01


@dataclass(eq=False)
class Closed:
    """What is kept of a model that has been closed."""

    name: str
    deleted: bool = True
    id: None = None


def new_stamp() -> str:
    """Return a mark that tells a result from any other of its number, as in another session."""
    return "r" + secrets.token_hex(3)


def is_near(between: Pose, center: Vector) -> bool:
    """Tell whether a motion is so small, about a molecule's centre, that the verdict of a pose outlasts it."""
    degrees, shift = motion(between, np.eye(4), center)
    stretch = abs(signed_scale(between) - 1)
    return bool(degrees <= UNMOVED_DEGREES and shift <= UNMOVED_SHIFT and stretch <= UNMOVED_SCALE)


def unless_closed(model: Any) -> Any:
    """Return the model, or if it has been closed a stand-in that holds none of its memory."""
    return Closed(model.name) if model is not None and model.deleted else model


@dataclass(eq=False)
class Record:
    """What one moving map or model was matched on, and what came of it. Every later step works from this."""

    fixed: Movable
    moving: Movable
    companions: list[Movable]
    start: Pose  # the matrix that placed the moving one on the reference before
    grids: tuple[Pose, Pose]  # from the voxels of the reference, and of the moving one, to their coordinates then
    moves_a_model: bool
    voxel: float  # of the map that a fitted scale applies to
    atoms: Any = None  # the part of the structure that was matched, if not all of it was
    mask: Any = None
    plddt: bool | None = None  # the option as it was given
    method: str = "default"  # likewise
    number: int = 0
    result: Alignment | None = None
    error: str = ""
    group: Any = None  # of the copies, which are shown instead of the moving one
    rank: int = 0  # of the pose that is applied, if one is
    is_chosen: bool = False  # the user has asked for that pose
    refined: Pose | None = None  # in place of that pose's matrix, once fitmap has improved on it
    has_matched_levels: bool = False  # so that resampled and saved maps get the reference's scale
    # Numbers change when sessions are combined, but their logs do not. So links carry this as well.
    stamp: str = field(default_factory=new_stamp)
    selection: str = ""  # the `atoms` in words
    mask_name: str = ""
    all_copies: list[Any] = field(default_factory=list)  # the closed ones too
    companion_frames: list[Pose] = field(default_factory=list)

    @staticmethod
    def of(
        fixed: Movable,
        moving: Movable,
        companions: list[Movable],
        atoms: Any,
        mask: Any = None,
        plddt: bool | None = None,
    ) -> "Record":
        """Note how they lie now, before the work starts."""
        reference, model = fixed.shown, moving.shown
        record = Record(
            fixed,
            moving,
            companions,
            start=relative_position(model, reference),
            grids=(own_grid(reference), own_grid(model)),
            moves_a_model=is_structure(model),
            voxel=(reference if is_structure(model) else model).data.step[0],
            atoms=atoms,
            mask=mask,
            plddt=plddt,
            selection="" if atoms is None else selection_name(atoms),
            mask_name="" if mask is None else label(mask),
        )
        record.remember_companions()
        return record

    def remember_companions(self) -> None:
        """Note the matrices from the moving one's voxels, and each companion's, to the moving one's coordinates."""
        from_scene = np.linalg.inv(self._moving_to_scene())
        self.companion_frames = [from_scene @ one.voxels_to_scene() for one in (self.moving, *self.companions)]

    @property
    def reference(self) -> Any:
        return self.fixed.shown

    @property
    def is_live(self) -> bool:
        return is_open(self.reference) and is_open(self.moving.shown)

    @property
    def copies(self) -> list[Any]:
        """Those that are still open, if they stand in for the moving one."""
        return list(filter(is_open, self.all_copies)) if is_shown(self.group) else []

    @property
    def placed(self) -> list[Any]:
        """What the user sees of the moving side."""
        return self.copies or [self.moving.resampled if is_shown(self.moving.resampled) else self.moving.shown]

    @property
    def carried(self) -> list[Any]:
        """All that the result places: the moving one, its companions, and whatever stands in for them."""
        movables = self.moving, *self.companions
        return [*self.copies, *(model for one in movables for model in (one.shown, one.resampled) if model is not None)]

    @property
    def is_poor(self) -> bool:
        return self.result is not None and self.result.verdict is Verdict.POOR

    @property
    def verdict_of_pose(self) -> Verdict | None:
        """That of the pose which is applied; None if the user has chosen one that the result does not vouch for."""
        assert self.result is not None
        is_vouched_for = self.rank == 1 and self.result.verdict is Verdict.GOOD
        return None if self.is_chosen and not is_vouched_for else self.result.verdict

    @property
    def matched(self) -> str:
        """In words, if it was not all of both."""
        under_mask = f"under the mask {self.mask_name}" if self.mask_name else ""
        return f"{self.selection} {under_mask}".strip()

    @property
    def specifier(self) -> str:
        """The two as a command names them, with the chains that were matched."""
        chains = [] if self.atoms is None else list(dict.fromkeys(self.atoms.residues.chain_ids))
        can_be_typed = bool(chains) and all(map(str.isalnum, chains))

        def named(model: Any) -> str:
            return (
                f"{numbers([model])}/{','.join(chains)}" if can_be_typed and is_structure(model) else numbers([model])
            )

        return f"{named(self.moving.shown)} to {named(self.reference)}"

    @property
    def has_moved(self) -> bool:
        """Whether either has left the pose that was applied."""
        assert self.result is not None
        if not self.rank:
            return not np.allclose(self.start, relative_position(self.moving.shown, self.reference), atol=1e-3)
        shown = self.placed[0]
        wanted = self.result.copies[self.all_copies.index(shown)] if self.copies else self._matrices()[self.rank - 1]
        return not self._lies_at(wanted)

    @property
    def is_displaced(self) -> bool:
        """Whether something other than fitmap has taken the two out of the pose that was applied."""
        return self.has_moved and (self.refined is None or not self._lies_at(self.refined))

    def present_pose(self) -> Pose:
        """Return the matrix that a result would have if it put the moving one where it is now."""
        return np.asarray(np.linalg.inv(self.reference_to_scene()) @ self.to_scene(self.placed[0]))

    def _lies_at(self, wanted: Pose) -> bool:
        assert self.result is not None
        return is_near(self.present_pose() @ np.linalg.inv(wanted), move(wanted, self.result.center))

    def report(self) -> Report:
        names = [label(self.moving.shown)], label(self.reference)
        inputs = Inputs(
            *names,
            moves_a_model=self.moves_a_model,
            voxel=self.voxel,
            start=self.start,
            matched=self.matched,
            method=self.method,
        )
        report = ALIGN.tell(self.result, inputs)
        verdict, *facts = report.lines
        return replace(report, lines=[verdict, Line("Matched", self.matched), *facts]) if self.matched else report

    @property
    def flippable(self) -> list[Movable]:
        """The maps that a mirror would flip."""
        movables = [self.fixed] if self.moves_a_model else [self.moving, *self.companions]
        return [movable for movable in movables if isinstance(movable.original, Volume)]

    def grids_changed(self) -> bool:
        return not np.allclose(self.grids, (own_grid(self.fixed.original), own_grid(self.moving.original)))

    def check_reference(self) -> None:
        # Only for a model's sake do we change the reference's grid ourselves.
        if not self.is_live or not (self.moves_a_model or np.allclose(self.grids[0], own_grid(self.reference))):
            raise UserError("One of the two in that result has been closed, or its grid changed. Run emalign again.")

    def reference_to_scene(self) -> Pose:
        """Return the matrix from the reference's coordinates, as the result has them, to the scene."""
        return np.asarray(self.fixed.voxels_to_scene() @ np.linalg.inv(self.grids[0]))

    def to_scene(self, placed: Any) -> Pose:
        """Return the matrix from the moving one's coordinates in the result to where it or a stand-in lies now."""
        to_file = np.linalg.inv(file_to_scene(self.moving.shown))
        return np.asarray(file_to_scene(placed) @ to_file @ self._moving_to_scene())

    def motion(self, matrix: Pose) -> Pose:
        """Return what would move the map or model into one of the result's poses, wherever the two are by now."""
        return np.asarray(self.reference_to_scene() @ matrix @ np.linalg.inv(self._moving_to_scene()))

    def apply(self, edit: Edit, rank: int = 1) -> tuple[list[str], list[str]]:
        """Put it and its companions in the best pose, or in one of the others. Returns notes and warnings."""
        assert self.result is not None
        matrices = self._matrices()
        if not 1 <= rank <= len(matrices):
            raise UserError(f"Result {self.number} has no pose {rank}. Give a number from 1 to {len(matrices)}.")
        self.check_reference()
        matrix = matrices[rank - 1]
        clear_view(edit, [self.reference, *self.placed])
        if self.copies:
            edit.set(self.group, "display", False)
            edit.set(self.moving.shown, "display", True)
        edit.set(self, "rank", rank)
        edit.set(self, "refined", None)
        notes = correct_map(edit, self.fixed, float(signed_scale(self.motion(matrix)))) if self.moves_a_model else []
        center = move(self._moving_to_scene(), self.result.center)
        flips, warnings = carry(edit, [self.moving, *self.companions], self.motion(matrix), center)
        notes += flips
        if rank == 1:
            notes += self._show_copies(edit)
        return notes, warnings

    @property
    def corresponding_levels(self) -> list[float]:
        """At which the moving map looks like the reference; none for a model or a poor match."""
        if self.result is None or self.result.level_factor is None or self.result.level_offset is None:
            return []
        by_factor = corresponding(self.reference, self.result.level_factor, self.result.level_offset)
        region = self.result.matched_region
        if region is None or self.has_moved:
            return by_factor
        points = move(self.reference_to_scene() @ region.index_to_xyz, np.argwhere(region.values.T > 0.5))
        sign = np.sign(self.result.level_factor)
        return enclosing_as_much(self.reference, self.moving.shown, points, sign) or by_factor

    @property
    def levels_on_reference_scale(self) -> list[float]:
        """Those of the moving map, for a copy of it that has the reference's scale."""
        if self.result is None or self.result.level_factor is None or self.result.level_offset is None:
            return []
        return scaled_levels(self.moving.shown, self.result.level_factor, self.result.level_offset)

    def match_levels(self, edit: Edit) -> str:
        """Show the moving map at the reference's contour level, and return a note."""
        levels = self.corresponding_levels
        for volume in (self.moving.shown, *self.copies):
            set_contours(edit, volume, levels)
        edit.set(self, "has_matched_levels", True)
        return f"{numbers([self.moving.shown])} is shown at {levels[0]:.3g}, like {numbers([self.reference])}."

    def restore(self, edit: Edit) -> None:
        """Put them back into the pose that was applied or refined, wherever each of them has been moved since."""
        assert self.result is not None
        if self.copies:
            self.apply(edit)
            return
        matrix = self._matrices()[self.rank - 1] if self.refined is None else self.refined
        goal = self.reference_to_scene() @ matrix
        for movable, to_moving in zip([self.moving, *self.companions], self.companion_frames, strict=True):
            if is_open(movable.shown):
                now = movable.voxels_to_scene()
                carry(edit, [movable], goal @ to_moving @ np.linalg.inv(now), now[:3, 3])

    def let_go_of_closed(self) -> None:
        """Forget the closed models. A closed map's values can be freed only when nothing holds it."""
        for movable in (self.fixed, self.moving, *self.companions):
            movable.original, movable.twin = unless_closed(movable.original), unless_closed(movable.twin)
            movable.resampled = unless_closed(movable.resampled)
        self.mask, self.group = unless_closed(self.mask), unless_closed(self.group)
        self.all_copies = list(map(unless_closed, self.all_copies))
        if self.result is not None and (self.reference.deleted or self.moving.shown.deleted):
            self.result = replace(self.result, matched_region=None, explained_region=None)
            self.atoms = None

    def _matrices(self) -> list[Pose]:
        assert self.result is not None
        return [self.result.matrix, *(other.matrix for other in self.result.alternatives)]

    def _show_copies(self, edit: Edit) -> list[str]:
        assert self.result is not None
        if len(self.result.copies) < 2:
            return []
        model, atoms = self.moving.shown, self.atoms if self.moves_a_model else None
        if self.group is None or not is_open(self.group):
            name = model.name if atoms is None else f"{model.name} {self.selection}"
            edit.set(self, "group", open_copies(edit, model, atoms, name, self.result.copy_correlations))
            edit.set(self, "all_copies", self.group.child_models())
        for copy, matrix in zip(self.all_copies, self.result.copies, strict=True):
            if is_open(copy):
                set_scene_position(edit, copy, self.motion(matrix) @ to_matrix(model.scene_position))
        edit.set(self.group, "display", True)
        edit.hide(model, instead=self.group)
        return [f"{numbers([self.group])} holds {len(self.copies)} placed copies, shown instead of the original."]

    def _moving_to_scene(self) -> Pose:
        return np.asarray(self.moving.voxels_to_scene() @ np.linalg.inv(self.grids[1]))
