// Strokes that keep or drop, and how they spread: as markers do in `Segmentation.cut`.

const KEEP = 1, DROP = 2, CONTESTED = KEEP | DROP;
const BRUSH_RADIUS = 5; // CSS pixels

// One stroke while it is drawn. Points and radii are in the image's pixels.
class Stroke {
  constructor(strokes, result, mark, held) {
    Object.assign(this, { strokes, result, mark, end: null });
    this.touched = new Uint8Array(result.size + 1); // by base region
    const markers = strokes.outside(held);
    this.keptBefore = markers.keptPixels(result);
    this.wasSpreading = markers.has(KEEP) && markers.has(DROP);
  }

  // `seen` is the part of the image that is in view. Nothing beyond it is painted.
  lineTo(to, radius, seen) {
    const from = this.end ?? to, steps = Math.ceil((2 * distance(from, to)) / radius) || 1;
    for (let step = 0; step <= steps; step++) {
      this.dab(from.x + ((to.x - from.x) * step) / steps, from.y + ((to.y - from.y) * step) / steps, radius, seen);
    }
    this.end = to;
  }

  dab(x, y, radius, { left, top, right, bottom }) {
    const { width, pixels } = this.strokes, { leaves } = this.result;
    if (x < left || y < top || x >= right || y >= bottom) return; // even if the brush's rim reaches in
    for (let row = Math.floor(Math.max(y - radius, top)); row < Math.min(y + radius, bottom); row++) {
      for (let column = Math.floor(Math.max(x - radius, left)); column < Math.min(x + radius, right); column++) {
        const pixel = row * width + column;
        if (!leaves[pixel] || Math.hypot(column + 0.5 - x, row + 0.5 - y) > radius) continue;
        pixels[pixel] = this.mark;
        this.touched[leaves[pixel]] = 1;
      }
    }
  }
}

// The marks that all strokes have left.
class Strokes {
  constructor({ width, height }) {
    Object.assign(this, { width, height, pixels: new Uint8Array(width * height) });
  }

  has(mark) {
    return this.pixels.includes(mark);
  }

  markedPixels() {
    const { pixels } = this, marked = [];
    for (let i = 0; i < pixels.length; i++) if (pixels[i]) marked.push(i);
    return marked;
  }

  // The marks that act as markers.
  outside(held) {
    const markers = new Strokes(this);
    for (const pixel of this.markedPixels()) if (!held[pixel]) markers.pixels[pixel] = this.pixels[pixel];
    return markers;
  }

  swapMarks() {
    for (const pixel of this.markedPixels()) this.pixels[pixel] ^= KEEP | DROP;
  }

  // Until something is dropped, only the base regions under the strokes are kept.
  keptPixels(result, { spreads = this.has(DROP) } = {}) {
    const marks = new Uint8Array(result.size + 1), marked = this.markedPixels();
    for (const pixel of marked) marks[result.leaves[pixel]] |= this.pixels[pixel];
    const parts = this.shareOut(result, marks, marked);
    if (spreads) this.spread(result, marks, parts);
    const kept = new Uint8Array(this.pixels.length);
    result.forEachRun((leaf, start, stop) => marks[leaf] === KEEP && kept.fill(1, start, stop));
    for (const pixel of parts.pixels) kept[pixel] = +(parts.marks[pixel] === KEEP);
    return kept;
  }

  neighbours(pixel) {
    const { width } = this, column = pixel % width;
    return [pixel - width, pixel + width, column ? pixel - 1 : -1, column + 1 < width ? pixel + 1 : -1];
  }

  // In a base region with both marks, each pixel takes the nearer one.
  shareOut({ leaves }, leafMarks, marked) {
    const pixels = marked.filter((pixel) => leafMarks[leaves[pixel]] === CONTESTED);
    const marks = pixels.length ? this.pixels.slice() : null, contacts = new Map();
    for (const pixel of pixels) { // it grows while it is read
      for (const next of this.neighbours(pixel)) {
        if (leaves[next] === leaves[pixel]) {
          if (!marks[next]) pixels.push(next);
          marks[next] ||= marks[pixel];
        } else if (leaves[next]) {
          const key = leaves[pixel] * leafMarks.length + leaves[next];
          contacts.set(key, (contacts.get(key) ?? 0) + (marks[pixel] === KEEP ? 1 : -1));
        }
      }
    }
    return { pixels, marks, contacts };
  }

  // Regions merge in the tree's order, but never two with different marks.
  spread({ borders }, marks, { contacts }) {
    const parents = Uint32Array.from(marks, (_, leaf) => leaf), count = borders.length / 2;
    const find = (leaf) => {
      for (; parents[leaf] !== leaf; leaf = parents[leaf]) parents[leaf] = parents[parents[leaf]];
      return leaf;
    };
    const markToward = (leaf, other) => (contacts.get(leaf * marks.length + other) >= 0 ? KEEP : DROP);
    for (let border = 0; border < count; border++) {
      const one = borders[border], other = borders[count + border];
      const first = find(one), second = find(other);
      if (marks[first] === CONTESTED) marks[second] ||= markToward(one, other);
      else if (marks[second] === CONTESTED) marks[first] ||= markToward(other, one);
      else if (!(marks[first] && marks[second])) {
        parents[second] = first;
        marks[first] |= marks[second];
      }
    }
    marks.forEach((_, leaf) => (marks[leaf] = marks[find(leaf)]));
  }
}
