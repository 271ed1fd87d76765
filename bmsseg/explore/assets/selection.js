// The selection, and the edits that add up to it: clicks, strokes, Invert and Clear.

const BY_CLICK = 1, BY_INVERT = 2;

// Held as pixels, so that it outlasts the slider and a change of bandwidths.
class PixelSelection {
  constructor(size) {
    this.pixels = new Uint8Array(size);
    this.fixed = new Uint8Array(size); // why a stroke elsewhere may not change a pixel, or 0
    this.count = 0;
  }

  recount() {
    const { pixels } = this;
    let count = 0;
    for (let i = 0; i < pixels.length; i++) count += pixels[i];
    this.count = count;
  }

  // Select the whole region, unless it is wholly selected already.
  toggle(cut, region) {
    const { pixels, fixed } = this;
    const forEachPixel = (visit) => cut.result.forEachRun((leaf, start, stop) => {
      if (cut.regionOf[leaf] === region) for (let i = start; i < stop; i++) visit(i);
    });
    let value = 0;
    forEachPixel((i) => (value |= 1 - pixels[i]));
    forEachPixel((i) => {
      // A region that is clicked on and off again must leave no hole in what strokes select later.
      fixed[i] = !value && fixed[i] === BY_CLICK ? 0 : BY_CLICK;
      pixels[i] = value;
    });
  }

  invert(result, { fix }) {
    const { pixels, fixed } = this;
    result.forEachRun((leaf, start, stop) => {
      for (let i = start; i < stop; i++) {
        pixels[i] ^= 1;
        if (fix && pixels[i]) fixed[i] ||= BY_INVERT;
      }
    });
  }

  // Only what this stroke changes is applied, since the rest may come from other bandwidths.
  addStroke({ strokes, result, mark, touched, keptBefore, startsSpreading }) {
    const { pixels, fixed } = this, kept = strokes.keptPixels(result), value = +(mark === KEEP);
    result.forEachRun((leaf, start, stop) => {
      for (let i = start; i < stop; i++) {
        if (kept[i] === pixels[i]) continue;
        const agrees = kept[i] === value;
        const reached = !fixed[i] && kept[i] !== keptBefore[i] && (agrees || startsSpreading);
        if (reached || (agrees && touched[leaf])) {
          pixels[i] = kept[i];
          fixed[i] = 0;
        }
      }
    });
  }
}

// Every edit passes through here, so that each is one step of the history.
class Editor {
  constructor(photo, onChange) {
    this.onChange = onChange;
    this.selection = new PixelSelection(photo.width * photo.height);
    this.strokes = new Strokes(photo);
    this.history = new EditHistory([this.selection.pixels, this.selection.fixed, this.strokes.pixels]);
    this.stroke = null; // the one being drawn
    this.revision = 0; // changes whenever a step is made or undone
  }

  get isBlank() {
    return !this.selection.count && !this.strokes.has(KEEP) && !this.strokes.has(DROP);
  }

  toggle(cut, region) {
    this.edit(() => this.selection.toggle(cut, region));
  }

  // Strokes of both kinds account for the inverted selection too, so they may go on refining it.
  invert(result) {
    this.edit(() => {
      this.strokes.swapMarks();
      this.selection.invert(result, { fix: !(this.strokes.has(KEEP) && this.strokes.has(DROP)) });
    });
  }

  clear() {
    this.edit(() => this.history.layers.forEach((layer) => layer.fill(0)));
  }

  beginStroke(result, mark) {
    this.finishStroke();
    this.stroke = new Stroke(this.strokes, result, mark);
  }

  applyStroke() {
    const { selection } = this;
    this.history.discardChanges([selection.pixels, selection.fixed]); // an earlier preview
    selection.addStroke(this.stroke);
    selection.recount();
  }

  finishStroke() {
    if (!this.stroke) return;
    this.applyStroke();
    this.stroke = null;
    this.commit();
  }

  cancelStroke() {
    if (!this.stroke) return;
    this.stroke = null;
    this.history.discardChanges();
    this.changed();
  }

  undo() {
    if (this.stroke) return this.cancelStroke();
    if (!this.history.steps.length) return;
    this.history.undo();
    this.revision++;
    this.changed();
  }

  restore(stepFromBlank, steps) {
    this.history.apply(stepFromBlank);
    this.history.steps = steps;
    this.changed();
  }

  edit(change) {
    this.finishStroke();
    change();
    this.commit();
  }

  commit() {
    if (this.history.commit()) this.revision++;
    this.changed();
  }

  changed() {
    this.selection.recount();
    this.onChange();
  }
}
