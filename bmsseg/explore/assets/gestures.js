// Mouse, touch and keys.

const ZOOM_STEP = 1.5;
const CLICK_SLACK = 5, TAP_SLACK = 15; // CSS pixels that a press may wander before it is a drag
const KEY_STRIDE = 16;
const MOST_PREVIEW_PIXELS = 2.5e6; // in a larger image, spreading at every frame makes the brush lag
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const distance = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);
const midpoint = (a, b) => ({ x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 });

function showDragging(explorer) {
  element("stage").classList.add("dragging");
  explorer.pointAt(null);
}

// A gesture gets the places of the pressed pointers in `move`. It ends by `finish` or by `cancel`.

function panGesture(explorer, last) {
  return {
    move([place]) {
      showDragging(explorer);
      explorer.viewport.pan(place.x - last.x, place.y - last.y);
      last = place;
    },
  };
}

function clickGesture(explorer, start, slack) {
  let pan = null;
  return {
    move(places) {
      if (distance(start, places[0]) >= slack) pan ??= panGesture(explorer, start);
      pan?.move(places);
    },
    finish() {
      if (pan) return;
      explorer.pointAt(start);
      explorer.toggleRegion();
    },
  };
}

function strokeGesture(explorer, start, { preview }) {
  const { editor } = explorer;
  editor.beginStroke(explorer.result, explorer.brush);
  const { stroke } = editor;
  const isOpen = () => editor.stroke === stroke; // a key may have ended it
  explorer.paint(start, { preview });
  return {
    move: ([place]) => isOpen() && explorer.paint(place, { preview }),
    finish: () => isOpen() && editor.finishStroke(),
    cancel: () => isOpen() && editor.cancelStroke(),
  };
}

// Measured from its start, because fingers report one at a time and steps would drift at the limits.
function pinchGesture(explorer, [first, second]) {
  const { viewport } = explorer;
  const anchor = viewport.inImage(midpoint(first, second));
  const scalePerGap = viewport.scale / (distance(first, second) || 1);
  return {
    move([one, other]) {
      showDragging(explorer);
      viewport.show(anchor, midpoint(one, other), scalePerGap * (distance(one, other) || 1));
    },
  };
}

function listenToPointers(stage, explorer) {
  const { viewport } = explorer;
  const pressed = new Map();
  let gesture = null;
  const places = () => [...pressed.values()];
  const place = (event) => {
    const { left, top } = stage.getBoundingClientRect();
    return { x: event.clientX - left, y: event.clientY - top };
  };

  function firstGesture(event) {
    const slack = event.pointerType === "mouse" ? CLICK_SLACK : TAP_SLACK;
    if (!explorer.brush) return clickGesture(explorer, place(event), slack);
    if (event.shiftKey) return panGesture(explorer, place(event));
    // A finger may be the first of a pinch, so its stroke selects nothing until it is lifted.
    const preview = event.pointerType !== "touch" && explorer.selection.pixels.length <= MOST_PREVIEW_PIXELS;
    return strokeGesture(explorer, place(event), { preview });
  }

  // After a second finger, nothing is edited until all fingers are lifted.
  function continueWithViewOnly() {
    gesture?.cancel?.();
    if (pressed.size > 1) gesture = pinchGesture(explorer, places());
    else gesture = pressed.size ? panGesture(explorer, places()[0]) : null;
  }

  // On the document, since one finger of a pinch may land beside the stage.
  document.addEventListener("pointerdown", (event) => {
    const isOnStage = stage.contains(event.target);
    if (event.button !== 0 || !(isOnStage || pressed.size)) return;
    element("count").blur(); // a dragging finger does not move the focus
    stage.setPointerCapture(event.pointerId);
    pressed.set(event.pointerId, place(event));
    if (pressed.size === 1 && event.isPrimary) gesture = firstGesture(event);
    else continueWithViewOnly();
  });
  stage.onpointermove = (event) => {
    if (!pressed.has(event.pointerId)) return explorer.pointAt(place(event));
    pressed.set(event.pointerId, place(event));
    gesture.move(places());
  };
  stage.onpointerup = stage.onpointercancel = (event) => {
    if (!pressed.delete(event.pointerId)) return;
    if (event.type === "pointerup") gesture.finish?.();
    continueWithViewOnly();
    stage.classList.remove("dragging");
  };
  stage.onpointerleave = (event) => {
    if (event.pointerType !== "touch") explorer.pointAt(null); // a finger cannot hover: keep its tip
  };
  stage.addEventListener("wheel", (event) => {
    event.preventDefault();
    const rate = event.deltaMode ? 0.05 : event.ctrlKey ? 0.01 : 0.002; // lines; a pinch; pixels
    viewport.zoom(Math.exp(clamp(-event.deltaY * rate, -0.5, 0.5)), place(event));
  }, { passive: false });
}

const pick = (group, index) => () => element(group).querySelectorAll("input")[index].click();

function listenToKeys(stage, explorer) {
  const { viewport } = explorer;
  const onStage = ({ x, y }) => ({ x: clamp(x, 0, viewport.width - 1), y: clamp(y, 0, viewport.height - 1) });
  let resting = null; // where the keys left the cursor
  const cursor = () => onStage(explorer.pointer ?? resting ?? { x: viewport.width / 2, y: viewport.height / 2 });
  const showCursor = (place) => explorer.pointAt((resting = { ...place, byKeys: true }));

  // At the edge of the stage the image moves instead.
  function moveCursor([dx, dy], stride) {
    const wanted = { x: cursor().x + dx * stride, y: cursor().y + dy * stride };
    const { x, y } = onStage(wanted);
    if (x !== wanted.x || y !== wanted.y) viewport.pan(x - wanted.x, y - wanted.y);
    showCursor({ x, y });
  }

  const select = () => {
    showCursor(cursor());
    if (!explorer.brush) return explorer.toggleRegion();
    strokeGesture(explorer, cursor(), { preview: false }).finish();
  };
  const zoomIn = () => viewport.zoom(ZOOM_STEP, cursor());
  const actions = {
    "Enter": select,
    " ": select,
    "+": zoomIn,
    "=": zoomIn,
    "-": () => viewport.zoom(1 / ZOOM_STEP, cursor()),
    "0": () => viewport.fit(),
    "[": () => explorer.stepCount(1),
    "]": () => explorer.stepCount(-1),
    "1": pick("views", 0),
    "2": pick("views", 1),
    "3": pick("views", 2),
  };

  stage.onkeydown = (event) => {
    if (event.metaKey || event.ctrlKey !== event.altKey) return; // both together are AltGr
    if (event.key in ARROWS) moveCursor(ARROWS[event.key], event.shiftKey ? 1 : KEY_STRIDE);
    else if (event.key in actions) actions[event.key]();
    else return;
    event.preventDefault();
  };
  stage.onfocus = () => {
    if (stage.matches(":focus-visible")) showCursor(cursor());
  };
  stage.onblur = () => explorer.pointAt(null);
}

// These need no focus on the image, as a click on any button takes it away.
function listenToLetters(editor) {
  const actions = { s: pick("tools", 0), k: pick("tools", 1), d: pick("tools", 2), z: () => editor.undo() };
  document.addEventListener("keydown", (event) => {
    // On a keyboard without Latin letters, the key's place counts.
    const letter = (/^[ -~]+$/.test(event.key) ? event.key : event.code.replace("Key", "")).toLowerCase();
    if (!(letter in actions) || event.altKey || event.target === element("count")) return;
    if ((event.ctrlKey || event.metaKey) && (letter !== "z" || event.shiftKey)) return;
    event.preventDefault();
    actions[letter]();
  });
}
