"""Menus of the open maps and models."""

from functools import partial
from typing import Any

from Qt.QtWidgets import QComboBox, QMenu, QPushButton

from ..scene.structures import is_structure
from ..scene.volumes import label

# A button names so many of the chosen.
MAX_NAMED_CHOICES = 3


class MapMenu(QComboBox):  # type: ignore[misc]
    """A choice of one. It keeps its choice for as long as that is open."""

    def __init__(self, blank: str | None = None) -> None:
        super().__init__()
        self._blank = blank
        self._models: list[Any] = []
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(8)

    @property
    def choice(self) -> Any:
        return self._models[self.currentIndex()] if self.currentIndex() >= 0 else None

    @property
    def chosen(self) -> list[Any]:
        return [] if self.choice is None else [self.choice]

    def choose(self, model: Any, quietly: bool = False) -> None:
        was_quiet = self.blockSignals(quietly)
        self.setCurrentIndex(self._models.index(model) if model in self._models else -1)
        self.blockSignals(was_quiet)

    def replace(self, old: Any, new: Any) -> None:
        if self.choice is old:
            self._models[self.currentIndex()] = new

    def fill(self, models: list[Any], avoid: Any = None) -> None:
        chosen, was_quiet = self.choice, self.blockSignals(True)
        self._models = models if self._blank is None else [None, *models]
        self.clear()
        self.addItems([self._blank if model is None else label(model) for model in self._models])
        others = [model for model in self._models if model is None or model is not avoid]
        self.choose(chosen if chosen in others else next(iter(others), None), quietly=True)
        self.blockSignals(was_quiet)


class ChainMenu(QComboBox):  # type: ignore[misc]
    """Shown only beside a model that has several chains."""

    def __init__(self) -> None:
        super().__init__()
        self._model: Any = None
        self.setToolTip("The chain to match. The whole model moves with it")

    @property
    def specifier(self) -> str:
        return f"/{self.currentData()}" if self.currentData() else ""

    def fill(self, model: Any) -> None:
        chosen = self.currentData() if model is self._model else None
        chains = dict.fromkeys(model.residues.chain_ids) if is_structure(model) else {}
        self._model = model
        self.clear()
        self.addItem("all chains")
        for chain in filter(str.isalnum, chains):  # no other name can stand in a command as it is
            self.addItem(f"chain {chain}", chain)
        self.setCurrentIndex(max(self.findData(chosen), 0))
        self.setVisible(len(chains) > 1)


class _StayingMenu(QMenu):  # type: ignore[misc]
    """It stays open while its entries are ticked."""

    def mouseReleaseEvent(self, event: Any) -> None:
        action = self.actionAt(event.position().toPoint())
        if action is not None and action.isCheckable():
            action.trigger()
        else:
            super().mouseReleaseEvent(event)


class CompanionMenu(QPushButton):  # type: ignore[misc]
    """A choice of any number."""

    def __init__(self, blank: str = "none") -> None:
        super().__init__(blank)
        self._blank = blank
        self.chosen: list[Any] = []
        self.setMenu(_StayingMenu(self))

    def fill(self, models: list[Any]) -> None:
        self.chosen = [model for model in self.chosen if model in models]
        self.menu().clear()
        for model in models:
            action = self.menu().addAction(label(model).replace("&", "&&"))
            action.setCheckable(True)
            action.setChecked(model in self.chosen)
            action.toggled.connect(partial(self._toggle, model))
        self._name_the_chosen()

    def replace(self, old: Any, new: Any) -> None:
        self.chosen = [new if model is old else model for model in self.chosen]

    def _toggle(self, model: Any, is_chosen: bool) -> None:
        self.chosen = [one for one in self.chosen if one is not model]
        if is_chosen:
            self.chosen.append(model)
        self._name_the_chosen()

    def _name_the_chosen(self) -> None:
        names = [f"#{model.id_string}" for model in self.chosen]
        if len(names) > MAX_NAMED_CHOICES:
            names[MAX_NAMED_CHOICES - 1 :] = [f"+{len(names) - MAX_NAMED_CHOICES + 1}"]
        self.setText(" ".join(names) or self._blank)
