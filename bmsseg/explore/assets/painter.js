// Draws by looking up each pixel of the screen, so a frame costs the same for any size of image.

const MOST_CANVAS_PIXELS = 2.5e6;
const rgba = (r, g, b, a) => ((a << 24) | (b << 16) | (g << 8) | r) >>> 0;
const BOUNDARY = rgba(255, 235, 60, 215);
const CROWDED_BOUNDARY = rgba(255, 235, 60, 90); // where full lines would hide the picture
const CROWDED_AREA = 60; // of the average region, in canvas pixels
const SELECTED = rgba(0, 110, 255, 140);
const SELECTED_EDGE = rgba(130, 220, 255, 255);
const STROKES = [0, rgba(30, 210, 90, 255), rgba(240, 50, 60, 255)]; // by mark
const HOVERED = rgba(255, 255, 255, 45);
const HOVERED_EDGE = rgba(255, 255, 255, 255);

class Painter {
  constructor(photo, viewport) {
    Object.assign(this, { photo, viewport });
    this.picture = element("picture").getContext("2d");
    this.marks = element("marks").getContext("2d");
  }

  // Find the region, the state of selection and the stroke under each pixel of the canvas.
  sample(cut, selection, strokes) {
    this.fitCanvases();
    const { viewport, regions, chosen, stroked, frame: { width, height } } = this;
    const { regionOf, result: { leaves } } = cut;
    const selected = selection.pixels;
    const columns = Int32Array.from({ length: width }, (_, x) => viewport.column((x + 0.5) / this.density));
    regions.fill(0);
    chosen.fill(0);
    stroked.fill(0);
    for (let y = 0; y < height; y++) {
      const start = viewport.row((y + 0.5) / this.density) * this.photo.width;
      if (start < 0) continue;
      for (let x = 0, i = y * width; x < width; x++, i++) {
        if (columns[x] < 0) continue;
        regions[i] = regionOf[leaves[start + columns[x]]];
        chosen[i] = selected[start + columns[x]];
        stroked[i] = strokes.pixels[start + columns[x]];
      }
    }
  }

  fitCanvases() {
    const { viewport } = this;
    this.density = Math.min(devicePixelRatio, Math.sqrt(MOST_CANVAS_PIXELS / (viewport.width * viewport.height)));
    const [width, height] = [viewport.width, viewport.height].map((side) => Math.ceil(side * this.density));
    if (this.frame?.width === width && this.frame.height === height) return;
    for (const { canvas } of [this.picture, this.marks]) Object.assign(canvas, { width, height });
    this.frame = new ImageData(width, height);
    this.colours = new Uint32Array(this.frame.data.buffer);
    this.regions = new Uint32Array(width * height);
    this.chosen = new Uint8Array(width * height);
    this.stroked = new Uint8Array(width * height);
  }

  drawPhoto() {
    const { picture, photo, density, viewport: { scale, left, top } } = this;
    picture.reset();
    picture.imageSmoothingEnabled = scale < 2 && !Number.isInteger(scale * density);
    picture.imageSmoothingQuality = "medium";
    picture.setTransform(scale * density, 0, 0, scale * density, left * density, top * density);
    picture.drawImage(photo.bitmap, 0, 0);
  }

  drawMeans(cut) {
    const { regions, colours } = this;
    const palette = new Uint32Array(cut.count + 1);
    for (let region = 1; region <= cut.count; region++) {
      const mean = (column) => Math.round(cut.mean(region, column));
      palette[region] = rgba(mean(RED), mean(GREEN), mean(BLUE), 255);
    }
    for (let i = 0; i < regions.length; i++) colours[i] = palette[regions[i]];
    this.picture.putImageData(this.frame, 0, 0);
  }

  drawMarks(cut, withBoundaries, hovered) {
    const { regions, chosen, stroked, colours, photo, frame: { width, height } } = this;
    const averageArea = (photo.width * photo.height * (this.viewport.scale * this.density) ** 2) / cut.count;
    const boundary = averageArea < CROWDED_AREA ? CROWDED_BOUNDARY : BOUNDARY;
    const lit = hovered || -1;
    for (let y = 0, i = 0; y < height; y++) {
      const down = y + 1 < height ? width : 0;
      for (let x = 0; x < width; x++, i++) {
        const right = x + 1 < width ? i + 1 : i;
        const here = regions[i], beside = regions[right], below = regions[i + down];
        const onEdge = here !== beside || here !== below;
        const between = onEdge && here && ((beside && here !== beside) || (below && here !== below));
        if (stroked[i]) colours[i] = STROKES[stroked[i]];
        else if (onEdge && (here === lit || beside === lit || below === lit)) colours[i] = HOVERED_EDGE;
        else if (chosen[i] !== chosen[right] || chosen[i] !== chosen[i + down]) colours[i] = SELECTED_EDGE;
        else if (withBoundaries && between) colours[i] = boundary;
        else colours[i] = chosen[i] ? SELECTED : here === lit ? HOVERED : 0;
      }
    }
    this.marks.putImageData(this.frame, 0, 0);
  }
}
