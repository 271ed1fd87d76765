// Mouse, touch and keys on the stage.

const ZOOM_STEP = 1.5;
const CLICK_SLACK = 5; // CSS pixels that a press may wander before it is a drag
const KEY_STRIDE = 16;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const distance = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);

function listenToPointers(stage, explorer) {
  const { viewport } = explorer;
  const pressed = new Map();
  let clickStart = null; // null once the press has become a drag or a pinch
  let painting = false;
  const place = (event) => {
    const { left, top } = stage.getBoundingClientRect();
    return { x: event.clientX - left, y: event.clientY - top };
  };

  stage.onpointerdown = (event) => {
    if (event.button !== 0) return;
    stage.setPointerCapture(event.pointerId);
    pressed.set(event.pointerId, place(event));
    if (painting) explorer.undoStroke(); // the first finger of a pinch
    painting = pressed.size === 1 && explorer.brush && !event.shiftKey;
    clickStart = pressed.size === 1 && !explorer.brush ? place(event) : null;
    if (!painting) return;
    explorer.strokes.begin();
    explorer.paint(place(event), place(event));
  };
  stage.onpointermove = (event) => {
    const [from, to] = [pressed.get(event.pointerId), place(event)];
    if (!from) return explorer.pointAt(to);
    if (painting) {
      pressed.set(event.pointerId, to);
      return explorer.paint(from, to);
    }
    if (clickStart && distance(clickStart, to) < CLICK_SLACK) return;
    clickStart = null;
    stage.classList.add("dragging");
    explorer.pointAt(null);
    pressed.set(event.pointerId, to);
    const other = [...pressed.values()].find((point) => point !== to);
    if (other) viewport.zoom((distance(to, other) || 1) / (distance(from, other) || 1), other);
    else viewport.pan(to.x - from.x, to.y - from.y);
  };
  stage.onpointerup = stage.onpointercancel = (event) => {
    if (pressed.delete(event.pointerId) && clickStart && event.type === "pointerup") {
      explorer.pointAt(clickStart);
      explorer.toggleRegion();
    }
    painting = false;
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

function listenToKeys(stage, explorer) {
  const { viewport } = explorer;
  const cursor = () => explorer.pointer ?? { x: viewport.width / 2, y: viewport.height / 2 };

  // At the edge of the stage the image moves instead.
  function moveCursor([dx, dy], stride) {
    const wanted = { x: cursor().x + dx * stride, y: cursor().y + dy * stride };
    const x = clamp(wanted.x, 0, viewport.width - 1), y = clamp(wanted.y, 0, viewport.height - 1);
    if (x !== wanted.x || y !== wanted.y) viewport.pan(x - wanted.x, y - wanted.y);
    explorer.pointAt({ x, y, byKeys: true });
  }

  const select = () => {
    explorer.pointAt({ ...cursor(), byKeys: true });
    if (!explorer.brush) return explorer.toggleRegion();
    explorer.strokes.begin();
    explorer.paint(cursor(), cursor());
  };
  const zoomIn = () => viewport.zoom(ZOOM_STEP, cursor());
  const pick = (group, index) => () => element(group).querySelectorAll("input")[index].click();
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
    "s": pick("tools", 0),
    "k": pick("tools", 1),
    "d": pick("tools", 2),
    "z": () => explorer.undoStroke(),
  };

  stage.onkeydown = (event) => {
    if (event.metaKey || event.ctrlKey !== event.altKey) return; // both together are AltGr
    if (event.key in ARROWS) moveCursor(ARROWS[event.key], event.shiftKey ? 1 : KEY_STRIDE);
    else if (event.key in actions) actions[event.key]();
    else return;
    event.preventDefault();
  };
  stage.onfocus = () => {
    if (stage.matches(":focus-visible")) explorer.pointAt({ ...cursor(), byKeys: true });
  };
  stage.onblur = () => explorer.pointAt(null);
}
