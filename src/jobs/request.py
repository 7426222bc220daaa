"""A job as the shell is asked for it, on files; and what came of that."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from ..engine.data.atoms import Specimen
from ..engine.data.density import DensityMap
from ..engine.data.grids import SavedGrid
from ..engine.data.options import OPTIONS, Options
from ..engine.data.result import Verdict
from ..engine.errors import MapError
from ..engine.messages import Message, Setting
from ..engine.numerics.lazy import lazy_property
from ..engine.numerics.workers import Progress
from ..files.folders import identity, stems_of
from ..files.models import is_model_file
from ..files.reading import box_size, read_map
from ..files.whole import check_writable
from ..library.inputs import File, load
from ..library.trust import may_move, may_move_particles, verdict_of
from ..wording.report import Inputs, Line
from .declaration import Front, Job, Kind, Output


@dataclass(frozen=True)
class Request:
    job: Job
    reference: str | None
    subjects: tuple[str, ...]
    given: Mapping[str, Any]  # the options, by name
    stem: str = ""  # by which the files of its one subject are named in a folder
    siblings: tuple[str, ...] = ()  # the subjects of the whole run, if this is one of its several results
    notes: tuple[str, ...] = ()  # on what was taken from a folder

    def __getitem__(self, name: str) -> Any:
        """Return an option's value; None if it was not given."""
        return self.given.get(name)

    def with_options(self, **values: object) -> "Request":
        return replace(self, given={**self.given, **values})

    def each(self) -> list["Request"]:
        """Return one request for each result."""
        if self.job.is_set:
            return [self]
        named = zip(self.subjects, stems_of(self.subjects), strict=True)
        return [replace(self, subjects=(path,), stem=stem, siblings=self.subjects) for path, stem in named]

    @property
    def aligns(self) -> bool:
        """Whether poses on the reference are sought, and not taken from a saved result or as they are."""
        return self.job.name == "align" and not (self["apply"] or self["no_align"])

    @property
    def is_together(self) -> bool:
        return self.aligns and bool(self["together"])

    def engine_options(self) -> Options:
        """Return the engine's options, without those that a warning has called unused."""
        used = [option.name for option in OPTIONS if self["method"] == "paper" or not option.paper_only]
        for option in OPTIONS:
            if self[option.name] is not None:
                option.check(self[option.name])
        values = {name: self[name] for name in used if self[name] is not None}
        values["together"] = self.is_together
        return Options(**values)

    # What it reads

    @property
    def subject(self) -> str:
        return self.subjects[0]

    @property
    def reference_voxel_size(self) -> float | None:
        size: float | None = self["reference_voxel_size"] or self["voxel_size"]
        return size

    @property
    def moving_voxel_size(self) -> float | None:
        size: float | None = self["moving_voxel_size"] or self["voxel_size"]
        return size

    @property
    def frame(self) -> File:
        """The map in whose frame the result lies."""
        path = self.reference or self["to"]
        return File(self.subject, self.moving_voxel_size) if path is None else File(path, self.reference_voxel_size)

    def files(self, paths: Iterable[str]) -> list[File]:
        """Give subjects, or maps that go with them, the voxel size that was asked for."""
        return [File(path, self.moving_voxel_size) for path in paths]

    def load_subject(self) -> Specimen:
        return _load(File(self.subject, self.moving_voxel_size), self.job.subjects.may_be_model)

    def load_reference(self) -> Specimen:
        """Read it once for each process. A worker may outlive the run, so a changed file is read again."""
        version = None
        with suppress(OSError):
            status = os.stat(self.frame)
            version = status.st_ino, status.st_mtime_ns, status.st_size
        return _load_version(self.frame, self.job.reference is not None and self.job.reference.may_be_model, version)

    def load_mask(self) -> DensityMap | None:
        """Read the mask. One in the frame's box was made from that map, and has the same wrong voxel size."""
        if self["mask"] is None:
            return None
        has_its_box = self.frame.voxel_size is not None and box_size(self["mask"]) == box_size(self.frame.path)
        return read_map(self["mask"], self.frame.voxel_size if has_its_box else None)

    def keywords(self) -> dict[str, Any]:
        """Return the options that were given, as the job's function takes them."""
        keywords: dict[str, Any] = {}
        for option in self.job.options_of(Front.PYTHON):
            if (value := self[option.name]) is None:
                continue
            if option.kind is Kind.MASK:
                value = self.load_mask()
            elif option.kind is Kind.MAP:
                value = File(value, self.reference_voxel_size)
            elif option.kind is Kind.MAPS:
                value = self.files(value)
            keywords[option.name] = value
        return keywords

    def work(self, progress: Progress) -> "Finding":
        job = self.job
        if job.work is not None:
            return job.work(self, progress)
        reference = [] if job.reference is None else [self.load_reference()]
        loaded = [] if job.is_set else [self.load_subject()]  # a set may not fit into memory at once
        subjects = self.files(self.subjects) if job.is_set else loaded[0]
        return Finding(self, job.function(*reference, subjects, **self.keywords(), progress=progress), loaded)

    # What it writes

    def output_file(self, name_in_folder: str) -> Path | None:
        """Return the file that -o names, or else one in --output-dir."""
        path: Path | None = self["output"] or (self["output_dir"] and self["output_dir"] / name_in_folder)
        return path

    @property
    def outputs(self) -> list[Output]:
        """Those that were asked for."""
        return [output for output in self.job.outputs if output.paths(self)]

    def allowed(self, verdict: Verdict | None) -> list[Output]:
        """Return those of the outputs that a result of this verdict may give."""
        return [
            output
            for output in self.outputs
            if self["force"] or (may_move_particles if output.needs_good else may_move)(verdict)
        ]

    def paths(self, verdict: Verdict | None = None) -> list[Path]:
        """Return the files that a result of this verdict is sure to give; by default, a good one."""
        return [path for output in self.allowed(verdict) for path in output.paths(self)]

    def possible_paths(self) -> list[Path]:
        return self.paths() + [path for output in self.outputs for path in output.possible(self)]

    def check_new(self, paths: Sequence[Path]) -> None:
        """Refuse files that cannot be written. This is for those that only the result decides on."""
        self.spare_inputs(paths)
        for path in paths:
            check_writable(path, bool(self["overwrite"]))

    def earlier_files(self, outputs: Iterable[Output]) -> list[Path]:
        return self.outdated(path for output in outputs for path in output.earlier(self))

    def outdated(self, earlier: Iterable[Path]) -> list[Path]:
        """Return those of an earlier run's files that must go. Only --overwrite allows that, and inputs stay."""
        found = [path for path in earlier if path.is_file() and identity(path) not in self._identities_of_inputs]
        if found and not self["overwrite"]:
            remedy = Message("Remove it, or allow that with ", Setting("overwrite"), ".")
            raise MapError(Message(f"{found[0]} already exists, from an earlier run. ", remedy))
        return found

    def spare_inputs(self, written: Iterable[Path]) -> None:
        for path in written:
            if identity(path) in self._identities_of_inputs:
                raise MapError(
                    f"{path} is an input, and inputs are never replaced. Choose another name for the output."
                )

    @lazy_property
    def _identities_of_inputs(self) -> set[object]:
        is_own_output = self.job.is_own_output or (lambda _: False)
        paths = [self.reference, *(path for path in self.siblings or self.subjects if not is_own_output(path))]
        for option in self.job.options:
            if option.kind in (Kind.MAP, Kind.MASK, Kind.FILE) and not option.is_replaceable:
                paths.append(self[option.name])
            elif option.kind is Kind.MAPS:
                paths += self[option.name] or ()
        return {identity(Path(path)) for path in paths if path is not None}


def _load(file: File, may_be_model: bool) -> Specimen:
    return load(file) if may_be_model else read_map(file.path, file.voxel_size)


@lru_cache(maxsize=1)
def _load_version(file: File, may_be_model: bool, version: object) -> Specimen:
    return _load(file, may_be_model)


@dataclass
class Finding:
    """A result with the maps that it is about, while its files are written. Writing adds lines and warnings."""

    request: Request
    result: Any
    subjects: Sequence[Specimen] = ()  # as far as they are in memory
    lines: list[Line] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def subject(self) -> Specimen:
        return self.subjects[0]

    @property
    def reference(self) -> Specimen:
        """For a job that has none, the subject itself."""
        return self.subject if self.request.reference is None else self.request.load_reference()

    @property
    def overwrite(self) -> bool:
        return bool(self.request["overwrite"])

    @lazy_property
    def record(self) -> str:
        return self.request.job.record(self)

    def inputs(self) -> Inputs:
        request = self.request
        moves_a_model = request.job.subjects.may_be_model and is_model_file(request.subject)
        loaded = [*self.subjects[:1], *([] if request.reference is None else [self.reference])]
        voxels = (float(one.voxel_size[0]) for one in loaded if isinstance(one, DensityMap))
        return Inputs(
            request.subjects,
            request.reference or "",
            moves_a_model=moves_a_model,
            method=request["method"] or "default",
            matched="" if request["mask"] is None else f"under the mask {Path(request['mask']).name}",
            voxel=next(voxels, None) if self.subjects else None,
        )

    def about(self, output: Path | None = None) -> dict[str, object]:
        """Return what a JSON line says beside the result. `output` is the file that was asked for."""
        request = self.request
        is_written = output is not None and bool(request.allowed(verdict_of(self.result)))
        return {
            "reference": request.frame.path,
            "moving": request.subject,
            "output": str(output) if is_written else None,
            "reference_voxel_size": request.frame.voxel_size,
            "moving_voxel_size": request.moving_voxel_size,
            "reference_grid": SavedGrid.of(self.reference),
            "moving_grid": SavedGrid.of(self.subject) if self.subjects else None,
        }
