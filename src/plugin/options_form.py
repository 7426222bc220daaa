"""The panel's folded options, built from the engine's list."""

from typing import Any

from Qt.QtCore import Qt
from Qt.QtWidgets import QCheckBox, QComboBox, QFormLayout, QSpinBox, QToolButton, QVBoxLayout, QWidget

from ..engine.options import OPTIONS, Option

AUTOMATIC = "automatic"
RESAMPLE = Option("resample", bool, False, "also open the aligned map on the reference's grid")


class OptionsForm(QWidget):  # type: ignore[misc]
    def __init__(self, mask_menu: Any) -> None:
        super().__init__()
        self.fields = {option: _field(option) for option in (RESAMPLE, *OPTIONS)}
        self.body, self.fold = QWidget(), QToolButton()
        form = QFormLayout(self.body)
        form.addRow("mask", mask_menu)
        for option, field in self.fields.items():
            field.setToolTip(option.help)
            form.addRow(option.keyword, field)
            if option.name == "method":
                field.currentTextChanged.connect(self._enable_paper_options)
        self._enable_paper_options("")

        self.fold.setText("Options")
        self.fold.setCheckable(True)
        self.fold.setAutoRaise(True)
        self.fold.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.fold.toggled.connect(self._unfold)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.addWidget(self.fold)
        column.addWidget(self.body)
        self._unfold(False)

    def arguments(self) -> list[str]:
        """The command's words for the options that differ from their defaults."""
        values = {option: _value(field) for option, field in self.fields.items() if field.isEnabled()}
        return [f"{option.keyword} {value}" for option, value in values.items() if value != _word(option.default)]

    def _unfold(self, shown: bool) -> None:
        self.body.setVisible(shown)
        self.fold.setArrowType(Qt.ArrowType.DownArrow if shown else Qt.ArrowType.RightArrow)

    def _enable_paper_options(self, method: str) -> None:
        for option, field in self.fields.items():
            field.setEnabled(method == "paper" or not option.paper_only)


def _word(value: object) -> str:
    return AUTOMATIC if value is None else str(value).lower()


def _field(option: Option) -> Any:
    if option.kind is int:
        field, (low, high) = QSpinBox(), option.limits
        field.setRange(low - (option.default is None), high)
        field.setSpecialValueText(AUTOMATIC if option.default is None else "")
        field.setValue(option.default or 0)
    elif option.kind is bool and option.default is not None:
        field = QCheckBox(option.help)
        field.setChecked(option.default)
    else:
        field = QComboBox()
        field.addItems(option.choices or (AUTOMATIC, "true", "false"))
    return field


def _value(field: Any) -> str:
    if isinstance(field, QCheckBox):
        return _word(field.isChecked())
    if isinstance(field, QComboBox):
        return str(field.currentText())
    return AUTOMATIC if field.text() == AUTOMATIC else str(field.value())
