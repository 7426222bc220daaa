"""The panel's folded options: a tab for each job, made from its declaration."""

from functools import partial
from typing import Any, ClassVar

from chimerax.core.commands import StringArg
from chimerax.core.settings import Settings
from chimerax.map import Volume
from Qt.QtCore import Qt
from Qt.QtWidgets import (
    QCheckBox,
    QComboBox,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QSpinBox,
    QTabWidget,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from ...jobs import JOBS
from ...jobs.align import ALIGN
from ...jobs.declaration import Front, Job, Kind, Option
from ..scene.volumes import numbers
from .menus import CompanionMenu, MapMenu

AUTOMATIC = "automatic"
WHEN = {AUTOMATIC: AUTOMATIC, "always": "true", "never": "false"}
# So many fields fit side by side: check boxes and numbers, and menus.
SHORT_IN_ROW, LONG_IN_ROW = 3, 2


class _Remembered(Settings):  # type: ignore[misc]
    """Kept between runs of ChimeraX: the command's word for each of the alignment's options, by its name."""

    AUTO_SAVE: ClassVar[dict[str, Any]] = {"options": {}}


class Forms(QTabWidget):  # type: ignore[misc]
    def __init__(self, session: Any) -> None:
        super().__init__()
        self.of = {job.name: Form(job) for job in JOBS.values() if job.action}
        for name, form in self.of.items():
            self.setTabToolTip(self.addTab(form, name.title()), form.job.description)
        # The other jobs' options are for one map, and would be a surprise on another day.
        self._remembered = _Remembered(session, "Align Maps")
        self.of[ALIGN.name].set_words(self._remembered.options)

    @property
    def menus(self) -> list[Any]:
        return [field for form in self.of.values() for field in form.fields.values() if _is_menu(field)]

    def remember(self) -> None:
        form = self.of[ALIGN.name]
        changed = form.changed()
        self._remembered.options = {one.name: word for one, word in changed.items() if not _is_menu(form.fields[one])}

    def fill(self, models: list[Any], chosen: tuple[Any, Any]) -> None:
        """List the open maps and models. The two that are `chosen` in the panel do not go along with each other."""
        for form in self.of.values():
            for option, field in form.fields.items():
                if option.kind is Kind.MODELS:
                    field.fill([model for model in models if model not in chosen])
                elif _is_menu(field):
                    field.fill([model for model in models if isinstance(model, Volume)])


class Form(QWidget):  # type: ignore[misc]
    """A few short rows, with the advanced ones folded. Those of the paper's method show only when that is chosen."""

    def __init__(self, job: Job) -> None:
        super().__init__()
        self.job = job
        self.fields = {option: _field(option) for option in job.options_of(Front.COMMAND) if option.label}
        column = QVBoxLayout(self)
        column.setContentsMargins(4, 2, 4, 2)
        column.setSpacing(2)
        usual = [option for option in self.fields if not (option.is_advanced or option.group)]
        for options in self._rows(usual):
            column.addWidget(self._row(options))
        self.advanced = QWidget()
        self.unfold = QToolButton(text="Advanced", checkable=True, autoRaise=True)
        self.unfold.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.unfold.toggled.connect(self._show_advanced)
        self._lay_out_advanced([option for option in self.fields if option not in usual])
        column.addWidget(self.unfold)
        column.addWidget(self.advanced)
        self._show_advanced(False)
        column.addStretch()

    def _lay_out_advanced(self, options: list[Option]) -> None:
        column = QVBoxLayout(self.advanced)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(2)
        column.addWidget(self._row([option for option in options if option.is_advanced]))
        method = next((self.fields[option] for option in options if option.name == "method"), None)
        if method is not None:
            paper = self._row([option for option in options if not option.is_advanced])
            column.addWidget(paper)
            paper.hide()
            method.currentTextChanged.connect(partial(_show_if_paper, paper))

    def _show_advanced(self, is_shown: bool) -> None:
        self.advanced.setVisible(is_shown)
        self.unfold.setArrowType(Qt.ArrowType.DownArrow if is_shown else Qt.ArrowType.RightArrow)

    def changed(self) -> dict[Option, str]:
        """Return the command's word for each option that differs from its default."""
        words = {option: _value(field) for option, field in self.fields.items()}
        return {option: word for option, word in words.items() if word != _word(option.default)}

    def arguments(self) -> list[str]:
        """Return the command's keywords. Those of a row that is hidden within its section do not apply."""
        used = [
            (option, word) for option, word in self.changed().items() if not self.fields[option].parent().isHidden()
        ]
        return [f"{option.keyword} {word}" for option, word in used]

    def set_words(self, words: dict[str, str]) -> None:
        for option, field in self.fields.items():
            if option.name in words:
                _set_value(field, words[option.name])
        # A setting from another day must not act unseen.
        self.unfold.setChecked(any(option.is_advanced for option in self.changed()))

    def _rows(self, options: list[Option]) -> list[list[Option]]:
        switches = [option for option in options if isinstance(self.fields[option], QCheckBox)]
        short = [option for option in options if option.kind in (Kind.NUMBER, Kind.CHOICE)]
        long = [option for option in options if option not in switches + short]
        kinds = (switches, SHORT_IN_ROW), (long, LONG_IN_ROW), (short, SHORT_IN_ROW)
        return [alike[start : start + count] for alike, count in kinds for start in range(0, len(alike), count)]

    def _row(self, options: list[Option]) -> Any:
        row = QWidget()
        layout = QHBoxLayout(row)
        layout.setContentsMargins(0, 0, 0, 0)
        for option in options:
            field = self.fields[option]
            field.setToolTip(f"{option.help[0].upper()}{option.help[1:]}. In the command: {option.keyword}")
            if not isinstance(field, QCheckBox):
                layout.addWidget(QLabel(option.label))
            layout.addWidget(field, stretch=1)
        return row


def _show_if_paper(row: Any, method: str) -> None:
    row.setVisible(method == "paper")


def _is_menu(field: Any) -> bool:
    return isinstance(field, MapMenu | CompanionMenu)


def _word(value: object) -> str:
    return AUTOMATIC if value is None else str(value).lower()


def _field(option: Option) -> Any:
    if option.kind in (Kind.MAP, Kind.MASK):
        return MapMenu("none")
    if option.kind in (Kind.MAPS, Kind.MODELS):
        return CompanionMenu()
    if option.kind is Kind.TEXT:
        return QLineEdit(placeholderText=AUTOMATIC)
    if option.kind is Kind.NUMBER:
        field = QSpinBox()
        field.setRange(*option.limits)
        if option.default is None:  # Qt shows this text for the lowest value
            field.setMinimum(option.limits[0] - 1)
            field.setSpecialValueText(AUTOMATIC)
        field.setValue(option.default or 0)
    elif option.kind is Kind.SWITCH and option.default is not None:
        field = QCheckBox(option.label)
        field.setChecked(option.default)
    else:
        field = QComboBox()
        words = {choice: choice for choice in option.choices} if option.choices else WHEN
        for text, word in words.items():
            field.addItem(text, word)
    return field


def _value(field: Any) -> str:
    if _is_menu(field):
        return numbers(field.chosen) or AUTOMATIC
    if isinstance(field, QCheckBox):
        return _word(field.isChecked())
    if isinstance(field, QComboBox):
        return str(field.currentData())
    if isinstance(field, QLineEdit):
        return str(StringArg.unparse(field.text().strip() or AUTOMATIC))
    return AUTOMATIC if field.text() == AUTOMATIC else str(field.value())


def _set_value(field: Any, word: str) -> None:
    """Show a word in a field. One that it cannot show, as from another release, is passed over."""
    if isinstance(field, QCheckBox):
        field.setChecked(word == "true")
    elif isinstance(field, QComboBox):
        field.setCurrentIndex(max(field.findData(word), 0))
    elif isinstance(field, QSpinBox) and str(word).isdigit():
        field.setValue(int(word))
