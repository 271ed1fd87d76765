// The selection, and the edits that add up to it: clicks, strokes, Invert and Clear.

// What the user set directly, by a click or a touch-up, is held: strokes spread neither into it nor
// out of it. A click that a second one may still cancel leaves HELD plus the area of its region.
const FREE = 0, HELD = 1;

// Kept as pixels, so that it outlasts the slider and a change of bandwidths.
class PixelSelection {
  constructor(size) {
    this.pixels = new Uint8Array(size);
    this.held = new Uint32Array(size);
    this.inverted = new Uint8Array(1); // an array, so that the history can take it as a layer
    this.layers = [this.pixels, this.held, this.inverted];
    this.count = 0;
  }

  recount() {
    const { pixels } = this;
    let count = 0;
    for (let i = 0; i < pixels.length; i++) count += pixels[i];
    this.count = count;
  }

  // Select the whole region, unless it is wholly selected already.
  toggle(cut, region, strokes) {
    const { pixels, held } = this, area = cut.area(region), cancellable = HELD + area;
    const forEachPixel = (visit) => cut.result.forEachRun((leaf, start, stop) => {
      if (cut.regionOf[leaf] === region) for (let i = start; i < stop; i++) visit(i);
    });
    let selected = 0, free = 0, cancels = true;
    forEachPixel((i) => {
      selected += pixels[i];
      free += held[i] === FREE;
      cancels &&= held[i] === cancellable;
    });
    const flipsFreePixels = free === area && (selected === 0 || selected === area);
    const hold = cancels ? FREE : flipsFreePixels ? cancellable : HELD;
    forEachPixel((i) => {
      pixels[i] = +(selected < area);
      held[i] = hold;
    });
    // Once all that was clicked is clicked away, no unseen holes may remain.
    if (!free && selected === area && area === this.count) {
      for (let i = 0; i < held.length; i++) if (!strokes.pixels[i]) held[i] = FREE;
    }
  }

  invert(result) {
    const { pixels } = this;
    result.forEachRun((leaf, start, stop) => {
      for (let i = start; i < stop; i++) pixels[i] ^= 1;
    });
    this.inverted[0] ^= 1;
  }

  // Until markers spread, a Drop stroke on what was picked by hand only corrects it. As the one
  // marker of the background, it would let any Keep stroke flood the image.
  isTouchUp({ result, mark, touched, wasSpreading }) {
    if (wasSpreading) return false;
    if (this.inverted[0]) return true;
    if (mark === KEEP) return false;
    const { pixels, held } = this;
    let anyHeld = false, touchesSelection = false;
    result.forEachRun((leaf, start, stop) => {
      for (let i = start; i < stop; i++) {
        if (held[i]) anyHeld = true;
        if (touched[leaf] && (pixels[i] || held[i])) touchesSelection = true;
      }
    });
    return anyHeld && touchesSelection;
  }

  addStroke(stroke) {
    const { strokes, result, mark, touched } = stroke;
    if (!touched.includes(1)) return;
    const { pixels, held } = this, value = +(mark === KEEP), isTouchUp = this.isTouchUp(stroke);
    if (!isTouchUp) this.spreadStroke(stroke);
    const kept = strokes.keptPixels(result, { spreads: false });
    result.forEachRun((leaf, start, stop) => {
      for (let i = start; i < stop; i++) {
        const isUnder = touched[leaf] && kept[i] === value;
        if (isUnder) pixels[i] = value;
        if (held[i] || (isUnder && isTouchUp)) held[i] = HELD;
      }
    });
  }

  // Only what this stroke changes is applied, since the rest may come from other bandwidths.
  spreadStroke({ strokes, result, mark, keptBefore, wasSpreading }) {
    const { pixels, held } = this, value = +(mark === KEEP);
    const kept = strokes.outside(held).keptPixels(result);
    for (let i = 0; i < pixels.length; i++) {
      if (!held[i] && kept[i] !== keptBefore[i] && (kept[i] === value || !wasSpreading)) pixels[i] = kept[i];
    }
  }
}

// Every edit passes through here, so that each is one step of the history.
class Editor {
  constructor(photo, onChange) {
    this.onChange = onChange;
    this.selection = new PixelSelection(photo.width * photo.height);
    this.strokes = new Strokes(photo);
    this.history = new EditHistory([...this.selection.layers, this.strokes.pixels]);
    this.stroke = null; // the one being drawn
    this.revision = 0; // changes whenever a step is made or undone
  }

  get isBlank() {
    return !this.selection.count && !this.strokes.has(KEEP) && !this.strokes.has(DROP);
  }

  toggle(cut, region) {
    this.edit(() => this.selection.toggle(cut, region, this.strokes));
  }

  invert(result) {
    this.edit(() => {
      this.strokes.swapMarks();
      this.selection.invert(result);
    });
  }

  clear() {
    this.edit(() => this.history.layers.forEach((layer) => layer.fill(0)));
  }

  beginStroke(result, mark) {
    this.finishStroke();
    this.stroke = new Stroke(this.strokes, result, mark, this.selection.held);
  }

  applyStroke() {
    const { selection } = this;
    this.history.discardChanges(selection.layers); // an earlier preview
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
