// Keeps the work over a reload or a visit to another page, and asks before it may be lost.

const STORAGE_KEY = `bmsseg ${location.pathname}`;
const MOST_STORED_BYTES = 1.5e6; // as base64 in UTF-16, this is within the usual quota of 5 MB

// Tells this page from another one that is later written to the same path.
function pageFingerprint() {
  const text = element("manifest").textContent + Array.from(document.scripts, (script) => script.textContent.length);
  let crc = -1;
  for (let i = 0; i < text.length; i++) crc = CRC_TABLE[(crc ^ text.charCodeAt(i)) & 255] ^ (crc >>> 8);
  return crc;
}

function encodeStep(step) {
  return step.map(({ buffer }) => btoa(Array.from(new Uint8Array(buffer), (byte) => String.fromCharCode(byte)).join("")));
}

function decodeStep(texts) {
  return texts.map((text) => new Uint32Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer));
}

// The selection with as many of the latest steps as fit, or null if it is too large by itself.
function encodeEdits(history) {
  const current = history.stepFromBlank();
  let spare = MOST_STORED_BYTES - bytesOfStep(current);
  if (spare < 0) return null;
  const firstKept = history.steps.findLastIndex((step) => (spare -= bytesOfStep(step)) < 0) + 1;
  return { current: encodeStep(current), steps: history.steps.slice(firstKept).map(encodeStep) };
}

// Returns whether the selection was stored.
function storeWork(explorer) {
  const { choice, manifest, wantedCount, view, brush, editor, isDownloaded } = explorer;
  const edits = encodeEdits(editor.history);
  const work = {
    fingerprint: pageFingerprint(),
    index: manifest.choices.indexOf(choice),
    count: Number.isFinite(wantedCount) ? wantedCount : null,
    view,
    brush,
    edits,
    isDownloaded,
  };
  try {
    sessionStorage.removeItem(STORAGE_KEY); // older work must not return if this does not fit
    sessionStorage.setItem(STORAGE_KEY, JSON.stringify(work));
    return edits !== null;
  } catch { // storage is full or turned off
    return false;
  }
}

function storedWork() {
  try {
    const work = JSON.parse(sessionStorage.getItem(STORAGE_KEY));
    return work?.fingerprint === pageFingerprint() ? work : null;
  } catch { // storage is turned off
    return null;
  }
}

function restoreWork(explorer, { count, view, brush, edits, isDownloaded }) {
  Object.assign(explorer, { wantedCount: count ?? Infinity, view, brush });
  if (edits) explorer.editor.restore(decodeStep(edits.current), edits.steps.map(decodeStep));
  if (isDownloaded) explorer.downloadedRevision = explorer.editor.revision;
}

function guardWork(explorer) {
  // A phone may discard a hidden tab without any further event.
  document.addEventListener("visibilitychange", () => document.hidden && storeWork(explorer));
  // Closing the tab empties its storage, and a page cannot tell that from a reload.
  addEventListener("beforeunload", (event) => {
    const isSafe = storeWork(explorer) && explorer.isDownloaded;
    if (!isSafe && !explorer.editor.isBlank) event.preventDefault();
  });
}
