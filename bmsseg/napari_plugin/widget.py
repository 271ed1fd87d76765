"""Segment a layer on another thread, and recut the result as the slider or a brush moves."""

from typing import Any

import napari
import numpy as np
from napari.layers import Image
from napari.qt.threading import create_worker
from qtpy.QtCore import QObject, QTimer, Signal

import bmsseg
from bmsseg.napari_plugin.controls import Controls
from bmsseg.napari_plugin.layers import LayerSource, channels_of, split_channels

_BRUSH_PAUSE, _TABLE_PAUSE = 30, 200  # ms; the table waits until the slider rests
_MOST_TRACKED_AXES = 4  # that a layer of tracks can have; napari aligns layers by their last axes


class _Progress(QObject):
    made = Signal(int, object)


def _segment(
    source: LayerSource, options: dict[str, Any], level: float, track: bool
) -> "bmsseg.Segmentation":
    """Tracks are of the regions at this `level`, and cannot be cut again."""
    base = bmsseg.segment(source.load(), **options)
    if track:
        base = (base.cut(level=level) if level and "model" not in options else base).track()
    elif "model" not in options:
        base = base.cut(level=0)  # builds the tree here, so that the slider never waits
    base.table()
    return base


def _timer(pause: int, action: Any) -> QTimer:
    timer = QTimer()
    timer.setSingleShot(True)
    timer.setInterval(pause)
    timer.timeout.connect(action)
    return timer


class SegmentWidget(Controls):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        self._viewer, self._progress = napari_viewer, _Progress()
        self._source: LayerSource
        self._shown: bmsseg.Segmentation
        self._result: Any = None  # the layer
        self._markers: np.ndarray | None = None  # as they were last spread
        self._brush_timer = _timer(_BRUSH_PAUSE, self._spread)
        self._table_timer = _timer(_TABLE_PAUSE, self._fill_table)
        self._progress.made.connect(self._show_progress)
        self.image.changed.connect(self._guess_axes)
        self.run.clicked.connect(self._start)
        self.level.changed.connect(self._recut)
        self.scribbles.changed.connect(self._follow_scribbles)
        self.new_scribbles.clicked.connect(self._add_scribbles)
        self._allow_cuts(False)

    def _guess_axes(self) -> None:
        self.axes.reset_choices()
        if self.axes.choices:
            self.axes.value = self.axes.choices[0]

    def _start(self) -> None:
        try:
            if (image := self.image.value) is None:
                raise ValueError("open an image first")
            layers = channels_of(image, (x for x in self._viewer.layers if isinstance(x, Image)))
            if self.tracking and len(axes := self.axes.value) > _MOST_TRACKED_AXES:
                layers = [new for old in layers for new in split_channels(self._viewer, old, axes)]
                self.image.value = layers[0]
                self.axes.value = axes.replace("C", "")
            source = LayerSource(layers, self.axes.value)
            options = self.chosen_options() | {"progress": self._progress.made.emit}
            if "model" in options and source.lacks_depth:
                raise ValueError(
                    "a model needs to know how far apart the planes are: give the layer a scale or "
                    "units, as in layer.scale = (2, 0.5, 0.5), or choose axes with T for a film"
                )
        except ValueError as error:
            self._complain(error)
            return
        name, cuts = (
            f"{image.name} {'objects' if 'model' in options else 'regions'}",
            "hs" in options and not self.tracking,
        )
        worker = create_worker(
            _segment, source, options, self.level.value, self.tracking, _ignore_errors=True
        )
        worker.returned.connect(lambda base: self._finish(base, source, name, cuts))
        worker.errored.connect(self._complain)
        worker.finished.connect(lambda: self._set_busy(False))
        self._set_busy(True)
        self.status.value = f"Segmenting {', '.join(layer.name for layer in layers)}"
        self.status.value += ". The first run also compiles, which takes a while."
        worker.start()

    def _finish(
        self, base: "bmsseg.Segmentation", source: LayerSource, name: str, cuts: bool
    ) -> None:
        # Each run has a layer of its own, so that no edit of an earlier one is lost.
        if self._result in self._viewer.layers:
            self._result.visible = False
        self._source, self._markers = source, None
        labels = source.as_layer(base.labels)
        self._result = self._viewer.add_labels(labels, name=name, **source.placing)
        self._allow_cuts(cuts)
        self._show(base.cut(level=self.level.value) if cuts and self.level.value else base)
        self._fill_table()
        self._spread()
        if base.settings.get("track") and base.n_regions:
            points, parents = source.as_tracks(base.table())
            self._viewer.add_tracks(points, graph=parents, name=f"{name} tracks", **source.placing)
            self.status.value += f" in {len(np.unique(points[:, 0])):,} tracks"

    def _recut(self) -> None:
        if self.level.enabled:
            self._show(self._shown.cut(level=self.level.value))

    def _add_scribbles(self) -> None:
        blank = np.zeros(self._result.data.shape, np.uint16)
        layer = self._viewer.add_labels(blank, name="scribbles", opacity=1, **self._source.placing)
        layer.mode, layer.brush_size = "paint", max(3, max(blank.shape[-2:]) // 100)
        self.scribbles.value = layer
        self.status.value = "Paint on each thing with a label of its own; M picks a new label."

    def _follow_scribbles(self, layer: Any) -> None:
        if layer is not None:
            for event in (layer.events.labels_update, layer.events.paint, layer.events.set_data):
                event.connect(self._after_a_stroke)
        self._spread()

    def _after_a_stroke(self, _: Any) -> None:
        if not self._brush_timer.isActive():
            self._brush_timer.start()

    def _spread(self) -> None:
        layer = self.scribbles.value
        if not self.level.enabled or layer is self._result:
            return
        markers = None if layer is None else self._source.from_layer(layer.data)
        if markers is None or not markers.any():
            if self._markers is not None:
                self._markers = None
                self._recut()
        elif self._markers is None or not np.array_equal(markers, self._markers):
            self._markers = markers
            try:
                self._show(self._shown.cut(markers=markers))
            except ValueError as error:
                self._complain(error)

    def _show(self, segmentation: "bmsseg.Segmentation") -> None:
        self._shown = segmentation
        self._result.data = self._source.as_layer(segmentation.labels)
        if self._result not in self._viewer.layers:
            self._viewer.add_layer(self._result)
        self._table_timer.start()
        count, resolution = segmentation.n_regions, self._source.resolution
        self.status.value = f"{self._result.name}: {count:,}" + (
            f", at resolution {resolution}, as the finer ones exceed memory" if resolution else ""
        )

    def _fill_table(self) -> None:
        table = self._shown.table()
        self._result.features = {"index": table["label"], **table}  # napari finds rows by index

    def _allow_cuts(self, allowed: bool) -> None:
        self.level.enabled = self.scribbles.enabled = self.new_scribbles.enabled = allowed

    def _set_busy(self, busy: bool) -> None:
        self.run.enabled, self.progress.visible = not busy, busy
        self.progress.range = 0, 0

    def _show_progress(self, done: int, total: int | None) -> None:
        if total and done < total:  # the tree comes after the last, in a time unknown
            self.progress.range, self.progress.value = (0, total), done
        else:
            self.progress.range = 0, 0

    def _complain(self, error: BaseException) -> None:
        self.status.value = f"Error: {str(error) or type(error).__name__}"
