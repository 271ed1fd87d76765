// The page's state, and what each control does to it.

const SLIDER_KEYS = { ArrowLeft: 1, ArrowDown: 1, ArrowRight: -1, ArrowUp: -1, PageDown: 5, PageUp: -5 };
const COUNT_STEP = 1.1; // a key changes the number of regions by this factor, or by one

class Explorer {
  constructor(manifest, photo) {
    Object.assign(this, { manifest, photo, view: "boundaries", pointer: null, hovered: 0, jobs: 0 });
    this.wantedCount = manifest.count ?? Infinity; // kept across bandwidths; Infinity is "plain"
    this.stale = new Set();
    this.editor = new Editor(photo, () => this.redraw("selection"));
    this.selection = this.editor.selection;
    this.strokes = this.editor.strokes;
    this.downloadedRevision = null;
    this.isCountTyped = false;
    this.brush = 0; // KEEP, DROP, or 0 for clicks on regions
    this.viewport = new Viewport(photo, () => this.redraw("viewport"));
    this.painter = new Painter(photo, this.viewport);
  }

  async choose(index) {
    const choice = (this.latestChoice = this.manifest.choices[index]);
    try {
      const result = await Result.load(index, this.photo);
      if (choice !== this.latestChoice) return; // overtaken while it loaded
      Object.assign(this, { choice, result, isCountTyped: false });
      this.redraw("cut");
    } finally { // after a failure the mark returns to the result on screen
      if (choice === this.latestChoice) checkRadio("grid", this.manifest.choices.indexOf(this.choice));
    }
  }

  get count() {
    return clamp(this.wantedCount, this.result.fewest, this.result.size);
  }

  get isDownloaded() {
    return this.downloadedRevision === this.editor.revision;
  }

  setCount(count, { typed = false } = {}) {
    this.wantedCount = count >= this.result.size ? Infinity : count;
    this.isCountTyped = typed;
    this.redraw("cut");
  }

  stepCount(steps) {
    const change = Math.round(this.count * COUNT_STEP ** steps) - this.count;
    this.setCount(this.count + (Math.abs(change) > Math.abs(steps) ? change : steps));
  }

  setView(view) {
    this.view = view;
    this.redraw("view");
  }

  pointAt(pointer) {
    this.pointer = pointer;
    this.redraw("pointer");
  }

  currentCut() {
    if (this.cut?.result !== this.result || this.cut.count !== this.count) this.cut = new Cut(this.result, this.count);
    return this.cut;
  }

  regionAtPointer() {
    return this.pointer ? this.currentCut().regionAt(this.viewport.pixel(this.pointer)) : 0;
  }

  toggleRegion() {
    const region = this.regionAtPointer();
    if (region) this.editor.toggle(this.cut, region);
  }

  paint(place, { preview }) {
    const { viewport } = this, radius = Math.max(BRUSH_RADIUS / viewport.scale, Math.SQRT1_2);
    this.editor.stroke.lineTo(viewport.inImage(place), radius, viewport.seen);
    this.redraw(preview ? "preview" : "selection");
  }

  async save(makeFile, kind) {
    const { revision } = this.editor;
    const file = await makeFile(this.photo, this.selection.pixels.slice());
    offerDownload(file, `${this.manifest.stem}.${kind}.png`);
    this.downloadedRevision = revision;
  }

  async whileBusy(work) {
    this.jobs++;
    document.body.ariaBusy = true;
    await work.catch(showProblem);
    this.jobs--;
    this.redraw("pointer");
  }

  // Changes gather until the next frame, which redoes only what they touch.
  redraw(cause) {
    if (!this.stale.size) requestAnimationFrame(() => this.draw());
    this.stale.add(cause);
  }

  draw() {
    const { painter, stale, view } = this;
    this.stale = new Set();
    const changed = (...causes) => causes.some((cause) => stale.has(cause));
    const cut = this.currentCut(), hovered = this.brush ? 0 : this.regionAtPointer();
    const resampled = changed("viewport", "cut", "selection", "preview");
    if (changed("preview") && this.editor.stroke) this.editor.applyStroke();
    if (resampled) painter.sample(cut, this.selection, this.strokes);
    if (view === "mean" && changed("viewport", "view", "cut")) painter.drawMeans(cut);
    if (view !== "mean" && changed("viewport", "view")) painter.drawPhoto();
    if (resampled || changed("view") || hovered !== this.hovered) painter.drawMarks(cut, view === "boundaries", hovered);
    this.hovered = hovered;
    if (changed("cut")) showCut(cut, this.choice, this.isCountTyped);
    showSelection(this);
    showTip(this, hovered);
    write("zoom-actual", `${Math.round(100 * this.viewport.scale)}%`);
    document.body.ariaBusy = this.jobs > 0;
  }
}

function connectControls(explorer) {
  const { viewport, editor } = explorer;
  const clicks = {
    "zoom-in": () => viewport.zoom(ZOOM_STEP),
    "zoom-out": () => viewport.zoom(1 / ZOOM_STEP),
    "zoom-actual": () => viewport.zoom(1 / viewport.scale),
    "zoom-fit": () => viewport.fit(),
    "save-mask": () => explorer.whileBusy(explorer.save(maskFile, "mask")),
    "save-cutout": () => explorer.whileBusy(explorer.save(cutoutFile, "cutout")),
    "undo": () => editor.undo(),
    "invert": () => editor.invert(explorer.result),
    "clear": () => editor.clear(),
  };
  for (const [id, action] of Object.entries(clicks)) element(id).onclick = action;
  for (const button of document.querySelectorAll("[data-copies]")) button.onclick = () => copyText(button);
  element("views").onchange = ({ target }) => explorer.setView(target.value);
  element("tools").onchange = ({ target }) => {
    explorer.brush = +target.value;
    explorer.redraw("pointer");
  };
  element("grid").onchange = ({ target }) => explorer.whileBusy(explorer.choose(+target.value));

  const slider = element("slider"), field = element("count");
  slider.oninput = () => explorer.setCount(countAtSlider(explorer.result));
  slider.onkeydown = (event) => {
    if (!(event.key in SLIDER_KEYS)) return;
    event.preventDefault(); // the slider's own step is often less than one region
    explorer.stepCount(SLIDER_KEYS[event.key]);
  };
  field.oninput = () => field.value && explorer.setCount(Math.round(field.valueAsNumber), { typed: true });
  field.onchange = field.onblur = () => (field.value = explorer.count);
}

let explorer;

async function start() {
  const manifest = embedded("manifest"), stage = element("stage");
  buildGrid(manifest);
  const photo = await loadPhoto();
  document.body.style.setProperty("--shape", photo.width / photo.height);
  explorer = new Explorer(manifest, photo);
  const work = storedWork();
  await explorer.choose(work?.index ?? manifest.opening);
  if (work) restoreWork(explorer, work);
  reserveTipRoom(explorer.result, photo);
  checkRadio("views", explorer.view);
  checkRadio("tools", explorer.brush);

  const measure = () => explorer.viewport.resize(stage.clientWidth || 1, stage.clientHeight || 1);
  measure();
  new ResizeObserver(measure).observe(stage);
  connectControls(explorer);
  listenToPointers(stage, explorer);
  listenToKeys(stage, explorer);
  listenToLetters(explorer.editor);
  guardWork(explorer);
  document.querySelector("main").inert = false;
}

start().catch(showProblem);
