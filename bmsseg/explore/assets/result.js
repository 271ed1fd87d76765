// One pair of bandwidths: its base regions (the leaves), their merge tree, and cuts through it.

const element = (id) => document.getElementById(id);
const embedded = (id) => JSON.parse(element(id).textContent);

function decodeBase64(text) {
  if (Uint8Array.fromBase64) return new Blob([Uint8Array.fromBase64(text)]);
  const binary = atob(text);
  return new Blob([new Uint8Array(binary.length).map((_, i) => binary.charCodeAt(i))]);
}

async function unpack(text, Type) {
  const stream = decodeBase64(text).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Type(await new Response(stream).arrayBuffer());
}

async function loadPhoto() {
  const image = await createImageBitmap(decodeBase64(embedded("photo")));
  const { width, height } = image;
  const context = new OffscreenCanvas(width, height).getContext("2d", { willReadFrequently: true });
  context.drawImage(image, 0, 0);
  const pixels = context.getImageData(0, 0, width, height).data;
  return { width, height, pixels, bitmap: image };
}

// Sums that add up when regions merge, in a row for each region. Band values follow these.
const AREA = 0, RED = 1, GREEN = 2, BLUE = 3, FIRST_BAND = 4;

class Result {
  static async load(index, photo) {
    const packed = embedded(`result-${index}`);
    return new Result(photo, {
      size: packed.size,
      runLeaves: await unpack(packed.runLeaves, Uint32Array),
      runLengths: await unpack(packed.runLengths, Uint32Array),
      parents: await unpack(packed.parents, Uint32Array),
      percentLevels: await unpack(packed.percentLevels, Uint8Array),
      borders: await unpack(packed.borders, Uint32Array),
      bandMeans: await unpack(packed.bandMeans, Float32Array),
    });
  }

  constructor(photo, arrays) {
    Object.assign(this, arrays);
    this.fewest = this.size - this.percentLevels.length;
    this.bands = this.bandMeans.length / Math.max(this.size, 1);
    this.stride = FIRST_BAND + this.bands;
    this.leaves = new Uint32Array(photo.width * photo.height); // from 1; 0 where masked
    this.sums = new Float64Array((this.size + 1) * this.stride);
    this.forEachRun((leaf, start, stop) => this.addRun(leaf, start, stop, photo.pixels));
  }

  forEachRun(visit) {
    const { runLeaves, runLengths } = this;
    for (let run = 0, start = 0; run < runLeaves.length; start += runLengths[run++]) {
      if (runLeaves[run]) visit(runLeaves[run], start, start + runLengths[run]);
    }
  }

  addRun(leaf, start, stop, pixels) {
    const { sums, leaves, bands, bandMeans } = this;
    const row = leaf * this.stride;
    sums[row + AREA] += stop - start;
    for (let i = start; i < stop; i++) {
      leaves[i] = leaf;
      sums[row + RED] += pixels[4 * i];
      sums[row + GREEN] += pixels[4 * i + 1];
      sums[row + BLUE] += pixels[4 * i + 2];
    }
    for (let band = 0; band < bands; band++) {
      sums[row + FIRST_BAND + band] += (stop - start) * bandMeans[(leaf - 1) * bands + band];
    }
  }
}

// The result after its first merges, numbered in raster order as `Segmentation.cut` numbers it.
class Cut {
  constructor(result, count) {
    const { size, parents, stride } = result;
    const merges = size - count;
    this.result = result;
    this.count = count;
    this.level = merges ? result.percentLevels[merges - 1] / 100 : 0;

    const tops = new Uint32Array(size + merges);
    for (let node = tops.length - 1; node >= 0; node--) {
      const parent = parents[node];
      tops[node] = parent > node && parent < tops.length ? tops[parent] : node;
    }
    const numbers = new Uint32Array(tops.length);
    this.regionOf = new Uint32Array(size + 1);
    this.sums = new Float64Array((count + 1) * stride);
    for (let leaf = 1, seen = 0; leaf <= size; leaf++) {
      const region = (this.regionOf[leaf] = numbers[tops[leaf - 1]] ||= ++seen);
      for (let k = 0; k < stride; k++) this.sums[region * stride + k] += result.sums[leaf * stride + k];
    }
  }

  regionAt(pixel) {
    return pixel < 0 ? 0 : this.regionOf[this.result.leaves[pixel]];
  }

  area(region) {
    return this.sums[region * this.result.stride + AREA];
  }

  mean(region, column) {
    return this.sums[region * this.result.stride + column] / this.area(region);
  }
}
