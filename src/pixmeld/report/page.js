"use strict";
const one = (selector, root = document) => root.querySelector(selector);
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const on = (target, event, handler) => target.addEventListener(event, handler, { passive: false });

// One view for every pane: a zoom over the size that fits, and the image point at the centre.
const viewer = one("#pictures");
const [width, height] = [+viewer.dataset.width, +viewer.dataset.height];
const view = { zoom: 1, x: width / 2, y: height / 2 };
const paneBox = () => all(".pane").find((pane) => pane.offsetWidth).getBoundingClientRect();
const fitScale = (box = paneBox()) => Math.min(box.width / width, box.height / height);
const scale = () => view.zoom * fitScale();
const allowedZoom = (zoom) => clamp(zoom, Math.min(1, 1 / fitScale()), Math.max(4, 32 / fitScale()));

function draw() {
  const box = paneBox();
  view.zoom = allowedZoom(view.zoom);
  const s = scale();
  const within = (at, side, room) => clamp(at, Math.min(side, room) / 2, side - Math.min(side, room) / 2);
  view.x = within(view.x, width, box.width / s);
  view.y = within(view.y, height, box.height / s);
  const place = {
    left: box.width / 2 - view.x * s,
    top: box.height / 2 - view.y * s,
    width: width * s,
    height: height * s,
  };
  for (const [name, value] of Object.entries(place)) viewer.style.setProperty(`--${name}`, `${value}px`);
  viewer.classList.toggle("zoomed", view.zoom > 1.001);
  viewer.classList.toggle("close", s > 0.5);
  viewer.classList.toggle("magnified", s >= 2);
  one("#zoom").value = `${Math.round(100 * s)}%`;
}

// Keeps the point at (dx, dy) from the pane's centre where it is.
function zoomBy(factor, dx = 0, dy = 0) {
  const before = scale();
  view.zoom = allowedZoom(view.zoom * factor);
  view.x += dx / before - dx / scale();
  view.y += dy / before - dy / scale();
  draw();
}

function panBy(dx, dy) {
  view.x -= dx / scale();
  view.y -= dy / scale();
  draw();
}

// As many columns as fit, with the results in rows as even as can be.
function arrange() {
  if (!viewer.clientWidth) return;
  const most = Math.max(1, Math.floor(viewer.clientWidth / 290));
  const [results, inputs] = all(".cards").map((cards) => cards.children.length);
  const count = Math.max(results, Math.min(inputs, most));
  viewer.style.setProperty("--columns", Math.ceil(count / Math.ceil(count / most)));
  draw();
}

const commands = {
  "+": () => zoomBy(1.5),
  "=": () => zoomBy(1.5),
  "-": () => zoomBy(1 / 1.5),
  0: () => zoomBy(1 / view.zoom),
  1: () => zoomBy(1 / scale()),
};
const arrows = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
for (const [id, key] of [["zoom-in", "+"], ["zoom-out", "-"], ["fit", "0"], ["actual", "1"]])
  on(one(`#${id}`), "click", commands[key]);
on(document, "keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("select")) return;
  if (event.key in commands) commands[event.key]();
  else if (event.key in arrows && event.target.matches(".zoomed .pane"))
    panBy(...arrows[event.key].map((sign) => 48 * sign));
  else return;
  event.preventDefault();
});
for (const button of all("[data-x]"))
  on(button, "click", () => {
    Object.assign(view, { zoom: 1 / fitScale(), x: +button.dataset.x, y: +button.dataset.y });
    draw();
  });

let lastScroll = -Infinity;
on(window, "scroll", (event) => (lastScroll = event.timeStamp));
for (const pane of all(".pane")) {
  const fromCentre = ({ clientX, clientY }) => {
    const box = pane.getBoundingClientRect();
    return [clientX - box.left - box.width / 2, clientY - box.top - box.height / 2];
  };
  on(pane, "wheel", (event) => {
    // A page that is being scrolled is not caught by a picture passing under the pointer.
    const scrolling = event.timeStamp - lastScroll < 400 || (event.deltaY > 0 && view.zoom <= 1);
    if (scrolling && !event.ctrlKey) return;
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 4 : 1);
    zoomBy(2 ** (-clamp(pixels, -150, 150) / 250), ...fromCentre(event));
  });
  on(pane, "dblclick", (event) => zoomBy(2, ...fromCentre(event)));

  const touches = new Map();
  on(pane, "pointerdown", (event) => {
    if (event.button) return;
    pane.setPointerCapture(event.pointerId);
    touches.set(event.pointerId, fromCentre(event));
  });
  on(pane, "lostpointercapture", (event) => touches.delete(event.pointerId));
  on(pane, "pointermove", (event) => {
    const [from, to] = [touches.get(event.pointerId), fromCentre(event)];
    if (!from) return;
    touches.set(event.pointerId, to);
    const other = [...touches.values()].find((point) => point !== to);
    if (!other) return panBy(to[0] - from[0], to[1] - from[1]);
    const reach = ([x, y]) => Math.max(1, Math.hypot(x - other[0], y - other[1]));
    zoomBy(reach(to) / reach(from), ...other);
  });
}

// The wipe shows copies of two cards' stages.
const cards = all("#grid figure");
const [left, right, divider] = ["#left", "#right", "#divider"].map((id) => one(id));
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

function split(percent) {
  divider.setAttribute("aria-valuenow", Math.round(clamp(percent, 0, 100)));
  viewer.style.setProperty("--split", `${clamp(percent, 0, 100)}%`);
}
on(divider, "pointerdown", (event) => {
  event.stopPropagation();
  divider.setPointerCapture(event.pointerId);
});
on(divider, "pointermove", (event) => {
  const box = paneBox();
  if (divider.hasPointerCapture(event.pointerId)) split((100 * (event.clientX - box.left)) / box.width);
});
on(divider, "keydown", (event) => {
  const step = { ArrowLeft: -2, ArrowDown: -2, ArrowRight: 2, ArrowUp: 2, Home: -100, End: 100 }[event.key];
  if (!step) return;
  event.preventDefault();
  split(+divider.getAttribute("aria-valuenow") + step);
});

function press(button) {
  for (const other of button.parentNode.children) other.setAttribute("aria-pressed", other === button);
}
for (const button of all("button[data-mode]"))
  on(button, "click", () => {
    press(button);
    const before = scale();
    for (const mode of ["grid", "wipe"]) one(`#${mode}`).hidden = mode !== button.dataset.mode;
    fillWipe();
    if (view.zoom > 1) view.zoom = Math.max(1, before / fitScale());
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

on(window, "resize", arrange);
arrange();
