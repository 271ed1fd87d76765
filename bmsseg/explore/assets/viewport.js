// Where the image lies on the stage, in CSS pixels.

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const LARGEST_SCALE = 64;
const FIT_MARGIN = 8;

class Viewport {
  constructor(image, onChange) {
    Object.assign(this, { image, onChange, width: 1, height: 1, scale: 1, left: 0, top: 0, fitted: true });
  }

  get fitScale() {
    const share = (side) => Math.max(this[side] - 2 * FIT_MARGIN, 1) / this.image[side];
    return Math.min(share("width"), share("height"), LARGEST_SCALE);
  }

  resize(width, height) {
    const shift = [(width - this.width) / 2, (height - this.height) / 2];
    Object.assign(this, { width, height });
    if (this.fitted) this.fit();
    else this.pan(...shift);
  }

  fit() {
    this.scale = this.fitScale;
    this.fitted = true;
    this.pan(0, 0);
  }

  // The image's point under (x, y) stays there.
  zoom(factor, { x, y } = { x: this.width / 2, y: this.height / 2 }) {
    const scale = clamp(this.scale * factor, Math.min(this.fitScale, 1), LARGEST_SCALE);
    const growth = scale / this.scale - 1;
    Object.assign(this, { scale, fitted: false });
    this.pan((this.left - x) * growth, (this.top - y) * growth);
  }

  // Put a point of the image at a place on the stage.
  show(point, place, scale) {
    this.zoom(scale / this.scale);
    this.pan(place.x - point.x * this.scale - this.left, place.y - point.y * this.scale - this.top);
  }

  pan(dx, dy) {
    const hold = (offset, side) => {
      const spare = this[side] - this.image[side] * this.scale;
      return spare >= 0 ? Math.round(spare / 2) : clamp(offset, spare, 0);
    };
    this.left = hold(this.left + dx, "width");
    this.top = hold(this.top + dy, "height");
    this.onChange();
  }

  inImage({ x, y }) {
    return { x: (x - this.left) / this.scale, y: (y - this.top) / this.scale };
  }

  // The part of the image that is on the stage, in its own pixels.
  get seen() {
    const first = this.inImage({ x: 0, y: 0 }), last = this.inImage({ x: this.width, y: this.height });
    const { width, height } = this.image;
    return { left: Math.max(first.x, 0), top: Math.max(first.y, 0), right: Math.min(last.x, width), bottom: Math.min(last.y, height) };
  }

  // These three give -1 outside the image.
  column(x) {
    const column = Math.floor((x - this.left) / this.scale);
    return column >= 0 && column < this.image.width ? column : -1;
  }

  row(y) {
    const row = Math.floor((y - this.top) / this.scale);
    return row >= 0 && row < this.image.height ? row : -1;
  }

  pixel({ x, y }) {
    const [row, column] = [this.row(y), this.column(x)];
    return row < 0 || column < 0 ? -1 : row * this.image.width + column;
  }
}
