// This follows viewer/view.js in one script, and uses what that exports.
const one = (selector, root = document) => root.querySelector(selector);
const all = (selector, root = document) => [...root.querySelectorAll(selector)];

const viewer = one("#pictures");
const isWhole = viewer.dataset.stored === "whole";
const details = all("[data-detail]").map((button) => button.dataset.detail.split(" ").map(Number));
const view = new View(() => all(".pane").find((pane) => pane.offsetWidth).getBoundingClientRect(), draw);
view.setSize(+viewer.dataset.width, +viewer.dataset.height);

function draw() {
  const { left, top, scale } = view.placement();
  const place = { left, top, width: view.width * scale, height: view.height * scale };
  for (const [name, value] of Object.entries(place)) viewer.style.setProperty(`--${name}`, `${value / devicePixelRatio}px`);
  viewer.classList.toggle("zoomed", view.zoomed);
  viewer.classList.toggle("close", scale > 0.5);
  viewer.classList.toggle("magnified", scale >= 2);
  // Outside the details, a figure would claim pixels that the page does not hold.
  const inDetail = details.some(([x0, y0, x1, y1]) => x0 <= view.x && view.x <= x1 && y0 <= view.y && view.y <= y1);
  const isTrue = isWhole || (inDetail && scale > 0.5) || scale < +viewer.dataset.stored;
  one("#zoom").value = isTrue ? view.percent : scale > +viewer.dataset.stored ? "Enlarged JPEG" : "JPEG";
}

const centreOf = ([x0, y0, x1, y1]) => [(x0 + x1) / 2, (y0 + y1) / 2];

/** At true pixels, or a whole multiple of them where the detail would be small on the screen. */
function showDetail(detail) {
  const { width, height } = view.box();
  view.actual(...centreOf(detail));
  const room = devicePixelRatio * Math.min(width / (detail[2] - detail[0]), height / (detail[3] - detail[1]));
  view.zoomBy(clamp(Math.round(room), 1, 3));
  // A pane larger than the picture has had the view centred meanwhile.
  [view.x, view.y] = centreOf(detail);
  draw();
}

function pressKey(key, pans) {
  if (key !== "1" || isWhole) return view.press(key, pans);
  const distance = ([x, y]) => Math.hypot(x - view.x, y - view.y);
  view.actual(...details.map(centreOf).sort((a, b) => distance(a) - distance(b))[0]);
  return true;
}

// As many columns as fit, with the results in rows as even as can be.
function arrange() {
  const most = Math.max(1, Math.floor(viewer.clientWidth / 380));
  const count = Math.max(2, one("#grid .cards").children.length);
  viewer.style.setProperty("--columns", Math.ceil(count / Math.ceil(count / most)));
  draw();
}

for (const button of all("[data-key]")) on(button, "click", () => pressKey(button.dataset.key));
all("[data-detail]").forEach((button, index) => on(button, "click", () => showDetail(details[index])));
on(document, "keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("select")) return;
  if (pressKey(event.key, event.target.matches(".zoomed .pane"))) event.preventDefault();
});
// The pictures fill the first screen, so a plain wheel must scroll the page, until one is clicked.
for (const pane of all(".pane"))
  steer(pane, () => view, (event) => event.type !== "wheel" || event.ctrlKey || pane === document.activeElement);

// The wipe shows copies of two cards' stages.
const cards = all("#pictures figure");
const [left, right] = [one("#left"), one("#right")];
function fillWipe() {
  for (const select of [left, right])
    one(`#${select.id}-side`).replaceChildren(one(".stage", cards[select.value]).cloneNode(true));
}
for (const select of [left, right]) {
  cards.forEach((card, index) => select.add(new Option(one(".name", card).textContent, index)));
  on(select, "change", fillWipe);
}
right.value = 1;
on(one("#swap"), "click", () => {
  [left.value, right.value] = [right.value, left.value];
  fillWipe();
});

wipe(one(".divider"));

function press(button) {
  for (const other of button.parentNode.children) other.setAttribute("aria-pressed", other === button);
}
for (const button of all("button[data-mode]"))
  on(button, "click", () => {
    press(button);
    for (const mode of ["grid", "wipe"]) one(`#${mode}`).hidden = mode !== button.dataset.mode;
    fillWipe();
    one("#inputs").hidden = button.dataset.mode === "wipe";
    draw();
  });
for (const button of all("button[data-layer]"))
  on(button, "click", () => {
    press(button);
    viewer.dataset.layer = button.dataset.layer;
  });

for (const button of all(".copy"))
  on(button, "click", () => {
    // Unlike the clipboard interface, this also works from a file and in a notebook's frame.
    getSelection().selectAllChildren(button.previousElementSibling);
    if (!document.execCommand("copy")) return;
    button.textContent = "Copied";
    setTimeout(() => (button.textContent = "Copy"), 1500);
  });

// The first click puts the best on top; rows without a value stay at the bottom.
all("thead th").forEach((heading, column, headings) =>
  on(one("button", heading), "click", () => {
    const reverse = { ascending: "descending", descending: "ascending" };
    const order = reverse[heading.getAttribute("aria-sort")] ?? heading.dataset.order;
    for (const other of headings) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", order);
    const rows = all("tbody tr").sort((...pair) => {
      const [a, b] = pair.map((row) => row.cells[column]);
      const [x, y] = [+a.dataset.value, +b.dataset.value];
      if (column && (isNaN(x) || isNaN(y))) return isNaN(x) - isNaN(y);
      const rising = column ? (x > y) - (x < y) : a.textContent.localeCompare(b.textContent, "en", { numeric: true });
      return order === "ascending" ? rising : -rising;
    });
    one("tbody").append(...rows);
  }),
);

on(one("#baselines"), "toggle", ({ target }) => one("table").classList.toggle("with-baselines", target.open));

// A notebook's frame may have no size at first.
let isOpened = false;
function layOut() {
  if (!viewer.clientWidth) return;
  arrange();
  if (!isOpened) showDetail(details[0]);
  isOpened = true;
}
on(window, "resize", layOut);
layOut();
