// The selection as PNG files. A canvas would give the mask four channels, and some browsers add
// noise to what a canvas exports, so the files are written here.

const PNG_SIGNATURE = Uint8Array.of(137, 80, 78, 71, 13, 10, 26, 10);
const PNG_COLOUR_TYPES = { 1: 0, 4: 6 }; // by number of channels
const PNG_FILTER_UP = 2;
const BYTES_BETWEEN_PAUSES = 1 << 19;
const CRC_TABLE = Int32Array.from({ length: 256 }, (_, crc) => {
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? 0xedb88320 ^ (crc >>> 1) : crc >>> 1;
  return crc;
});

const bigEndian = (number) => Uint8Array.of(number >>> 24, number >>> 16, number >>> 8, number);

function pngChunk(type, data) {
  const name = new TextEncoder().encode(type);
  let crc = -1;
  for (const bytes of [name, data]) {
    for (let i = 0; i < bytes.length; i++) crc = CRC_TABLE[(crc ^ bytes[i]) & 255] ^ (crc >>> 8);
  }
  return new Blob([bigEndian(data.length), name, data, bigEndian(~crc)]);
}

// `fillRow(row, start)` writes into a blank row the pixels from number `start` on.
async function encodePng({ width, height }, channels, fillRow) {
  const { readable, writable } = new CompressionStream("deflate");
  const compressed = new Response(readable).arrayBuffer();
  const writer = writable.getWriter();
  const length = width * channels;
  let above = new Uint8Array(length);
  for (let y = 0; y < height; y++) {
    const row = new Uint8Array(length);
    fillRow(row, y * width);
    const line = new Uint8Array(1 + length);
    line[0] = PNG_FILTER_UP;
    for (let i = 0; i < length; i++) line[1 + i] = row[i] - above[i];
    above = row;
    await writer.write(line);
    if (((y + 1) * length) % BYTES_BETWEEN_PAUSES < length) await new Promise((resume) => setTimeout(resume));
  }
  await writer.close();
  const header = Uint8Array.of(...bigEndian(width), ...bigEndian(height), 8, PNG_COLOUR_TYPES[channels], 0, 0, 0);
  const chunks = [["IHDR", header], ["IDAT", new Uint8Array(await compressed)], ["IEND", new Uint8Array()]];
  return new Blob([PNG_SIGNATURE, ...chunks.map((chunk) => pngChunk(...chunk))], { type: "image/png" });
}

function maskFile(photo, selected) {
  return encodePng(photo, 1, (row, start) => {
    for (let x = 0; x < row.length; x++) row[x] = 255 * selected[start + x];
  });
}

// Half-transparent pixels do not come from the canvas, which would round their colours.
async function cutoutFile(photo, selected) {
  const pixels = new Uint32Array(photo.pixels.buffer), soft = await unpack(embedded("soft"), Uint32Array);
  return encodePng(photo, 4, (row, start) => {
    const colours = new Uint32Array(row.buffer);
    for (let x = 0; x < colours.length; x++) if (selected[start + x]) colours[x] = soft[start + x] || pixels[start + x];
  });
}

function offerDownload(file, name) {
  const href = URL.createObjectURL(file);
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
