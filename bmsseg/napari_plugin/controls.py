"""The widget's controls, and the options that they stand for."""

from typing import Any

from magicgui import widgets
from napari.layers import Image, Labels
from qtpy.QtCore import Qt

from bmsseg.base.options import CRITERION, SHIPPED_MODELS, SMALLEST_HR, Options
from bmsseg.napari_plugin.layers import axes_choices

_REGIONS, _TRAINED = "regions", "objects of a trained model"
_FINDS = [_REGIONS, *SHIPPED_MODELS, _TRAINED]


def _meaning(name: str) -> str:
    return str(Options.__dataclass_fields__[name].metadata["help"])


class Controls(widgets.Container):
    def __init__(self) -> None:
        usual = Options().settings()
        self.image: Any = widgets.create_widget(annotation=Image, label="Image")
        self.axes = widgets.ComboBox(
            label="Axes", choices=self._axes_choices, tooltip="T is time, Z depth, C channels."
        )
        self.find = widgets.ComboBox(label="Find", choices=_FINDS)
        self.model: Any = widgets.FileEdit(label="Model", filter="*.npz")
        self.hs = widgets.FloatSpinBox(
            label="hs",
            value=usual["hs"],
            min=0.5,
            max=999,
            step=1,
            tooltip="Spatial radius in pixels.",
        )
        self.hr = widgets.FloatSpinBox(
            label="hr",
            value=usual["hr"],
            min=100 * SMALLEST_HR,
            max=1,
            step=0.005,
            tooltip="Colour radius, as a share of the value range. Larger gives fewer regions.",
        )
        self.criterion = widgets.ComboBox(
            label="Criterion", choices=CRITERION.choices, tooltip=_meaning("criterion")
        )
        self.track = widgets.CheckBox(
            text="Track through time", tooltip="Give each object one number through a series."
        )
        self.run = widgets.PushButton(text="Segment")
        self.progress = widgets.ProgressBar(label="")
        self.level = widgets.FloatSlider(label="Level", max=1, step=0.01, tooltip=_meaning("level"))
        self.scribbles: Any = widgets.create_widget(
            annotation=Labels, label="Scribbles", options={"nullable": True}
        )
        self.new_scribbles = widgets.PushButton(text="New layer of scribbles")
        self.status = widgets.Label(label="")
        self.status.native.setTextFormat(Qt.TextFormat.PlainText)  # it shows layers' names
        self.status.native.setWordWrap(True)
        own = [each for each in vars(self).values() if isinstance(each, widgets.Widget)]
        super().__init__(widgets=own)
        self.progress.hide()
        self.find.changed.connect(self._show_what_applies)
        self.axes.changed.connect(self._show_what_applies)
        self._show_what_applies()

    @property
    def tracking(self) -> bool:
        return self.track.value and "T" in (self.axes.value or "")

    def chosen_options(self) -> dict[str, Any]:
        if self.find.value == _REGIONS:
            return {"hs": self.hs.value, "hr": self.hr.value, "criterion": self.criterion.value}
        if self.find.value == _TRAINED and self.model.value.is_dir():
            raise ValueError("choose a model file, as 'bmsseg train' writes it")
        return {"model": self.model.value if self.find.value == _TRAINED else self.find.value}

    def _axes_choices(self, _: Any) -> list[str]:
        return [] if self.image.value is None else axes_choices(self.image.value)

    def _show_what_applies(self) -> None:
        self.track.visible = "T" in (self.axes.value or "")
        self.model.visible = self.find.value == _TRAINED
        for control in (self.hs, self.hr, self.criterion):
            control.visible = self.find.value == _REGIONS
