// The filter. Its text is kept in the browser's history, so that Back shows the same cards.

const field = document.querySelector("input");
const plain = (text) => text.normalize().toLowerCase().trim();
const textsOf = (card, selector) => Array.from(card.querySelectorAll(selector), (part) => plain(part.textContent));
const written = (count) => count.toLocaleString("en");

function filter() {
  const wanted = plain(field.value), cards = Array.from(document.querySelectorAll("article"));
  const matching = (selector) => cards.filter((card) => textsOf(card, selector).some((text) => text.includes(wanted)));
  const named = matching("h3");
  // A bare number is meant as a name, not as a figure in some warning.
  const shown = new Set(named.length || !/\p{L}/u.test(wanted) ? named : matching(".doubt"));
  for (const card of cards) card.hidden = !shown.has(card);
  for (const section of document.querySelectorAll("section")) {
    const count = section.querySelectorAll("article:not([hidden])").length;
    section.hidden = !count;
    section.querySelector("h2 span").textContent = written(count);
  }
  const found = `${written(shown.size)} of ${written(cards.length)}, by ${named.length ? "name" : "warning"}.`;
  document.querySelector("[role=status]").textContent = !wanted ? "" : shown.size ? found : "No image matches.";
}

field.oninput = () => {
  filter();
  history.replaceState({ filter: field.value }, "");
};
field.value = history.state?.filter ?? "";
// The browser must not look for its former place among cards that are about to be hidden.
document.body.hidden = Boolean(field.value);
addEventListener("DOMContentLoaded", () => {
  if (field.value) filter();
  document.body.hidden = false;
});
