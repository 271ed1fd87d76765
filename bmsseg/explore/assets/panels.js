// The text and controls around the image. The user's text only ever goes into `textContent`.

const TIP_GAP = 18;
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

function write(id, text) {
  // Writing the same text again would drop a selection in it, and make a screen reader repeat it.
  if (element(id).textContent !== text) element(id).textContent = text;
}

function checkRadio(group, value) {
  for (const input of element(group).querySelectorAll("input")) input.checked = input.value === String(value);
}

// A box for each word keeps a line from breaking after the hyphens of a flag.
function writeCode(id, code) {
  const boxed = (textContent) => Object.assign(document.createElement("span"), { textContent });
  element(id).replaceChildren(...code.split(/(\s+)/).map((part) => (part.trim() ? boxed(part) : part)));
}

function areaText(area, photo) {
  const share = area / (photo.width * photo.height);
  return `${counted(area, "pixel")} (${share.toLocaleString("en", { style: "percent", maximumSignificantDigits: 3 })})`;
}

function buildGrid({ choices, columns }) {
  const heading = (textContent, className = "") => Object.assign(document.createElement("span"), { textContent, className });
  const grid = element("grid");
  grid.append(heading(""), ...choices.slice(0, columns).map(({ hr }) => heading(`hr ${hr}`)));
  choices.forEach(({ hs, hr, size, thumbnail }, index) => {
    if (index % columns === 0) grid.append(heading(`hs ${hs}`, "row"));
    const choice = element("choice").content.cloneNode(true);
    const ariaLabel = `hs ${hs}, hr ${hr}: ${counted(size, "region")}`;
    Object.assign(choice.querySelector("input"), { value: index, ariaLabel });
    choice.querySelector("img").src = `data:image/png;base64,${thumbnail}`;
    choice.querySelector("span").textContent = size < 1e4 ? counted(size, "region") : `${Math.round(size / 1e3)}k regions`;
    grid.append(choice);
  });
}

// The slider is logarithmic: the step from 3 regions to 2 matters more than that from 900 to 899.
function countAtSlider({ size, fewest }) {
  const { value, max } = element("slider");
  return Math.round(size * (fewest / size) ** (value / max));
}

function showCut({ count, level, result: { size, fewest } }, choice, isCountTyped) {
  const slider = element("slider"), field = element("count");
  slider.disabled = field.disabled = size === fewest;
  if (countAtSlider({ size, fewest }) !== count || count === size || count === fewest) {
    slider.value = count === size ? 0 : (slider.max * Math.log(count / size)) / Math.log(fewest / size);
  }
  slider.ariaValueText = counted(count, "region");
  Object.assign(field, { min: fewest, max: size });
  if (!isCountTyped) field.value = count; // a half-typed number may be out of range
  write("level", count < size ? `level ${level.toFixed(2)}` : "");
  write("fewest", counted(fewest, "region"));
  for (const id of ["command", "python"]) {
    const { plain, beforeCount, afterCount } = choice[id];
    writeCode(id, count < size ? beforeCount + count + afterCount : plain);
  }
}

function showSelection({ selection: { count }, photo, brush, editor }) {
  const hint = brush ? "Draw on what to keep, and on what to drop." : "Click regions to select them.";
  write("selected", count ? `${areaText(count, photo)} selected` : hint);
  element("undo").disabled = !editor.history.steps.length;
  element("save-mask").disabled = element("save-cutout").disabled = !count;
}

const meanText = (mean) => String(+mean.toPrecision(5));

// Unseen text, as long as a tip's can be, gives the strip under the image its height.
function reserveTipRoom({ bandMeans, bands }, photo) {
  const digits = Array(bands).fill(6);
  bandMeans.forEach((mean, i) => (digits[i % bands] = Math.max(digits[i % bands], meanText(mean).length)));
  const means = bands ? `mean ${digits.map((length) => "0".repeat(length)).join(", ")}` : "RGB 000, 000, 000";
  const size = counted(photo.width * photo.height, "pixel");
  element("tip-room").dataset.text = `Region 00000  ${size} (00.0%)\n#000000 · ${means}`;
}

function showTip({ pointer, cut, photo, viewport }, region) {
  const tip = element("tip"), crosshair = element("crosshair");
  crosshair.hidden = !pointer?.byKeys;
  tip.hidden = !region;
  if (pointer) Object.assign(crosshair.style, { left: `${pointer.x}px`, top: `${pointer.y}px` });
  if (!region) return;

  const rgb = [RED, GREEN, BLUE].map((column) => Math.round(cut.mean(region, column)));
  const hex = `#${rgb.map((value) => value.toString(16).padStart(2, "0")).join("")}`;
  const bands = Array.from({ length: cut.result.bands }, (_, band) => meanText(cut.mean(region, FIRST_BAND + band)));
  element("tip-swatch").style.background = hex;
  write("tip-title", `Region ${region}`);
  write("tip-size", areaText(cut.area(region), photo));
  write("tip-colour", bands.length ? `${hex} · mean ${bands.join(", ")}` : `${hex} · RGB ${rgb.join(", ")}`);

  // On small and touch screens the style sheet puts the tip under the image, and these have no effect.
  const beside = (at, length, room) => Math.max(at + TIP_GAP + length > room ? at - TIP_GAP - length : at + TIP_GAP, 0);
  tip.style.left = `${beside(pointer.x, tip.offsetWidth, viewport.width)}px`;
  tip.style.top = `${element("stage").offsetTop + beside(pointer.y, tip.offsetHeight, viewport.height)}px`;
}

async function copyText(button) {
  const source = element(button.dataset.copies);
  let copied = true;
  try {
    await navigator.clipboard.writeText(source.textContent);
  } catch { // a page served over plain HTTP has no clipboard
    getSelection().selectAllChildren(source);
    copied = document.execCommand("copy");
  }
  button.textContent = copied ? "Copied" : "Press Ctrl+C";
  setTimeout(() => (button.textContent = "Copy"), 2000);
}

function showProblem(error) {
  write("problem", `Something went wrong: ${error.message}`);
  element("problem").hidden = false;
}
