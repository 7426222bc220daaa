"""The panel's folded options, built from the engine's list."""

from typing import Any, ClassVar

from chimerax.core.settings import Settings
from Qt.QtWidgets import QCheckBox, QComboBox, QHBoxLayout, QLabel, QSpinBox, QVBoxLayout, QWidget

from ...engine.data.options import OPTIONS, Option
from ..scene.volumes import numbers
from .menus import CompanionMenu, MapMenu

AUTOMATIC = "automatic"
WHEN = {AUTOMATIC: AUTOMATIC, "always": "true", "never": "false"}
ROWS = dict.fromkeys(("partial", "plddt"), "guesses") | dict.fromkeys(
    ("together", "resample", "match_levels"), "more switches"
)
RESAMPLE = Option("resample", bool, False, "also open the aligned map on the reference's grid", "Resample")
MATCH_LEVELS = Option("match_levels", bool, False, "show it at the reference's contour level", "Match levels")


class _Remembered(Settings):  # type: ignore[misc]
    """Kept between runs of ChimeraX: by each option's name, the word that the command takes for it."""

    AUTO_SAVE: ClassVar[dict[str, Any]] = {"options": {}}


class OptionsForm(QWidget):  # type: ignore[misc]
    """A few short rows. That of the paper's method shows only when that is chosen."""

    def __init__(self, session: Any) -> None:
        super().__init__()
        self.mask_menu, self.companions = MapMenu("none"), CompanionMenu()
        self.fields = {option: _field(option) for option in (*OPTIONS, RESAMPLE, MATCH_LEVELS)}
        self._remembered = _Remembered(session, "Align Maps")
        rows: dict[str, list[tuple[str, Any]]] = {
            "switches": [],
            "more switches": [],
            "menus": [("Mask", self.mask_menu), ("Carry along", self.companions)],
            "guesses": [],
            "other": [],
            "paper": [],
        }
        self.mask_menu.setToolTip("Match only the part of the reference that this map marks")
        self.companions.setToolTip("Half maps, masks and models that are to move with it")
        for option, widget in self.fields.items():
            widget.setToolTip(f"{option.help[0].upper()}{option.help[1:]}. In the command: {option.keyword}")
            is_switch = isinstance(widget, QCheckBox)
            row = "paper" if option.paper_only else ROWS.get(option.name, "switches" if is_switch else "other")
            rows[row].append(("" if is_switch else option.label, widget))
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(2)
        *_, paper = widgets = [_row(entries) for entries in rows.values()]
        for widget in widgets:
            column.addWidget(widget)
        paper.hide()
        method = next(widget for option, widget in self.fields.items() if option.name == "method")
        method.currentTextChanged.connect(lambda name: paper.setVisible(name == "paper"))
        for option, widget in self.fields.items():
            _set_value(widget, self._remembered.options.get(option.name, _value(widget)))

    def remember(self) -> None:
        words = {option.name: _value(widget) for option, widget in self.fields.items()}
        self._remembered.options = {
            option.name: words[option.name] for option in self.fields if words[option.name] != _word(option.default)
        }

    def arguments(self, only: tuple[str, ...] | None = None) -> list[str]:
        """The command's words for what differs from the defaults; perhaps `only` for some of the engine's options."""
        words = []
        if only is None and self.mask_menu.choice is not None:
            words.append(f"mask #{self.mask_menu.choice.id_string}")
        if only is None and self.companions.chosen:
            words.append(f"moveWith {numbers(self.companions.chosen)}")
        for option, widget in self.fields.items():
            is_wanted = widget.isVisibleTo(self) and (only is None or option.name in only)
            if is_wanted and _value(widget) != _word(option.default):
                words.append(f"{option.keyword} {_value(widget)}")
        return words


def _row(entries: list[tuple[str, Any]]) -> Any:
    row = QWidget()
    layout = QHBoxLayout(row)
    layout.setContentsMargins(0, 0, 0, 0)
    for text, widget in entries:
        if text:
            layout.addWidget(QLabel(text))
        layout.addWidget(widget, stretch=1)
    return row


def _word(value: object) -> str:
    return AUTOMATIC if value is None else str(value).lower()


def _field(option: Option) -> Any:
    if option.kind is int:
        field = QSpinBox()
        field.setRange(*option.limits)
        if option.default is None:  # Qt shows this text for the lowest value
            field.setMinimum(option.limits[0] - 1)
            field.setSpecialValueText(AUTOMATIC)
        field.setValue(option.default or 0)
    elif option.kind is bool and option.default is not None:
        field = QCheckBox(option.label)
        field.setChecked(option.default)
    else:
        field = QComboBox()
        words = {choice: choice for choice in option.choices} if option.choices else WHEN
        for text, word in words.items():
            field.addItem(text, word)
    return field


def _value(field: Any) -> str:
    if isinstance(field, QCheckBox):
        return _word(field.isChecked())
    if isinstance(field, QComboBox):
        return str(field.currentData())
    return AUTOMATIC if field.text() == AUTOMATIC else str(field.value())


def _set_value(field: Any, word: str) -> None:
    """A word that it cannot show, as from another release, is passed over."""
    if isinstance(field, QCheckBox):
        field.setChecked(word == "true")
    elif isinstance(field, QComboBox):
        field.setCurrentIndex(max(field.findData(word), 0))
    elif str(word).isdigit():
        field.setValue(int(word))
