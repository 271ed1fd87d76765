// Undo for layers of pixels. A step holds only the runs of pixels that it changed.

const MOST_HISTORY_BYTES = 64e6; // beyond this the oldest steps are forgotten

// Triples of start, stop and the bits that differ. Applying them turns either layer into the other.
function differingRuns(one, other) {
  const runs = [];
  for (let i = 0; i < one.length; i++) {
    const bits = one[i] ^ other[i], start = i;
    if (!bits) continue;
    while (i + 1 < one.length && (one[i + 1] ^ other[i + 1]) === bits) i++;
    runs.push(start, i + 1, bits);
  }
  return Uint32Array.from(runs);
}

function applyRuns(layer, runs) {
  for (let run = 0; run < runs.length; run += 3) {
    const stop = runs[run + 1], bits = runs[run + 2];
    for (let i = runs[run]; i < stop; i++) layer[i] ^= bits;
  }
}

const bytesOfStep = (step) => step.reduce((sum, runs) => sum + runs.byteLength, 0);

class EditHistory {
  constructor(layers) {
    this.layers = layers;
    this.committed = layers.map((layer) => layer.slice());
    this.steps = []; // each has the runs of every layer
  }

  // Make one step of all changes since the last commit. Returns whether there were any.
  commit() {
    const { layers, committed, steps } = this;
    const step = layers.map((layer, index) => differingRuns(layer, committed[index]));
    if (!bytesOfStep(step)) return false;
    step.forEach((runs, index) => applyRuns(committed[index], runs));
    steps.push(step);
    let bytes = steps.reduce((sum, each) => sum + bytesOfStep(each), 0);
    while (bytes > MOST_HISTORY_BYTES && steps.length > 1) bytes -= bytesOfStep(steps.shift());
    return true;
  }

  discardChanges(layers = this.layers) {
    for (const layer of layers) layer.set(this.committed[this.layers.indexOf(layer)]);
  }

  undo() {
    this.apply(this.steps.pop());
  }

  apply(step) {
    step.forEach((runs, index) => applyRuns(this.committed[index], runs));
    this.discardChanges();
  }

  // The one step that leads from blank layers to the committed ones.
  stepFromBlank() {
    const blank = new Uint8Array(this.layers[0].length);
    return this.committed.map((layer) => differingRuns(layer, blank));
  }
}
