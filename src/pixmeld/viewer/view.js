// Pan, zoom and wipe. The report puts this file inline, so it imports nothing.

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const on = (target, event, handler) => target.addEventListener(event, handler, { passive: false });

const MOST_SCALE = 32;
const PAN_STEP = 48;

/**
 * Which part of a picture is seen. Any number of panes of one size can share a view.
 *
 * `scale` counts the screen's own pixels, not those of CSS, so at 1 each is one of the picture's.
 * Offsets (dx, dy) are in CSS pixels from the centre of a pane.
 */
export class View {
  width = 1;
  height = 1;
  x = 0.5;
  y = 0.5;
  /** The scale that was chosen, or null while the picture is fitted to the pane. */
  #chosen = null;

  /** `box` gives a pane's present rectangle, and `changed` is called after every move. */
  constructor(box, changed) {
    Object.assign(this, { box, changed });
  }

  get fitScale() {
    const { width, height } = this.box();
    return devicePixelRatio * Math.min(width / this.width, height / this.height) || 1;
  }

  get scale() {
    return this.#chosen ?? this.fitScale;
  }

  get zoomed() {
    return this.scale > 1.001 * this.fitScale;
  }

  get percent() {
    const percent = 100 * this.scale;
    // Only true pixels may be called 100%.
    return `${Math.round(percent) === 100 && percent !== 100 ? percent.toFixed(1) : Math.round(percent)}%`;
  }

  setSize(width, height) {
    [this.x, this.y] = [(this.x * width) / this.width, (this.y * height) / this.height];
    Object.assign(this, { width, height });
  }

  /** Where the picture's top left corner lies in a pane, in whole pixels of the screen. */
  placement() {
    const { scale } = this;
    const [across, down] = [this.box().width, this.box().height].map((side) => side * devicePixelRatio);
    const within = (at, side, room) => clamp(at, Math.min(side, room) / 2, side - Math.min(side, room) / 2);
    this.x = within(this.x, this.width, across / scale);
    this.y = within(this.y, this.height, down / scale);
    return { left: Math.round(across / 2 - this.x * scale), top: Math.round(down / 2 - this.y * scale), scale };
  }

  /** The point of the picture that a pointer event in `pane` is over. */
  pointAt(event, pane) {
    const [box, { left, top, scale }] = [pane.getBoundingClientRect(), this.placement()];
    const at = (client, edge, start) => ((client - edge) * devicePixelRatio - start) / scale;
    return [at(event.clientX, box.left, left), at(event.clientY, box.top, top)];
  }

  fit() {
    this.#chosen = null;
    this.changed();
  }

  /** Show true pixels, around a given point or the present centre. */
  actual(x = this.x, y = this.y) {
    Object.assign(this, { x, y });
    this.#chosen = 1;
    this.changed();
  }

  /** Keeps the point at (dx, dy) where it is. */
  zoomBy(factor, dx = 0, dy = 0) {
    const [before, fit] = [this.scale, this.fitScale];
    let after = clamp(before * factor, Math.min(1, fit), Math.max(MOST_SCALE, 4 * fit));
    // Zooming rests at true pixels on its way past.
    if ((before - 1) * (after - 1) < 0) after = 1;
    this.#chosen = after === fit ? null : after;
    this.x += dx * devicePixelRatio * (1 / before - 1 / after);
    this.y += dy * devicePixelRatio * (1 / before - 1 / after);
    this.changed();
  }

  panBy(dx, dy) {
    this.x -= (dx * devicePixelRatio) / this.scale;
    this.y -= (dy * devicePixelRatio) / this.scale;
    this.changed();
  }

  /** Acts on + − 0 1, and on the arrows if `pans`. Returns whether the key was one of those. */
  press(key, pans = false) {
    const arrow = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[key];
    if (key === "+" || key === "=") this.zoomBy(1.5);
    else if (key === "-") this.zoomBy(1 / 1.5);
    else if (key === "0") this.fit();
    else if (key === "1") this.actual();
    else if (arrow && pans) this.panBy(arrow[0] * PAN_STEP, arrow[1] * PAN_STEP);
    else return false;
    return true;
  }
}

/**
 * Lets the wheel, a drag, a pinch and a double click in `pane` move the view that `view()` gives.
 * `takes(event)` may keep a wheel, pointerdown or dblclick event for another use.
 */
export function steer(pane, view, takes = () => true) {
  const fromCentre = ({ clientX, clientY }) => {
    const box = pane.getBoundingClientRect();
    return [clientX - box.left - box.width / 2, clientY - box.top - box.height / 2];
  };
  on(pane, "wheel", (event) => {
    if (!takes(event)) return;
    event.preventDefault();
    // A trackpad's pinch arrives as a slow wheel with Ctrl.
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 4 : 1);
    view().zoomBy(2 ** (-clamp(pixels, -150, 150) / 250), ...fromCentre(event));
  });
  on(pane, "dblclick", (event) => takes(event) && view().zoomBy(2, ...fromCentre(event)));

  const touches = new Map();
  on(pane, "pointerdown", (event) => {
    if (event.button > 1 || !takes(event)) return;
    pane.setPointerCapture(event.pointerId);
    touches.set(event.pointerId, fromCentre(event));
  });
  on(pane, "lostpointercapture", (event) => touches.delete(event.pointerId));
  on(pane, "pointermove", (event) => {
    const [from, to] = [touches.get(event.pointerId), fromCentre(event)];
    if (!from) return;
    touches.set(event.pointerId, to);
    const other = [...touches.values()].find((point) => point !== to);
    if (!other) return view().panBy(to[0] - from[0], to[1] - from[1]);
    const reach = ([x, y]) => Math.max(1, Math.hypot(x - other[0], y - other[1]));
    view().zoomBy(reach(to) / reach(from), ...other);
  });
}

/** Makes `divider` the handle of a wipe across its parent, which gets its place as `--split`. */
export function wipe(divider, moved = () => {}) {
  const pane = divider.parentElement;
  const place = (wanted) => {
    const percent = clamp(wanted, 0, 100);
    divider.setAttribute("aria-valuenow", Math.round(percent));
    pane.style.setProperty("--split", `${percent}%`);
    moved(percent / 100);
  };
  on(divider, "pointerdown", (event) => {
    event.stopPropagation();
    divider.setPointerCapture(event.pointerId);
  });
  on(divider, "pointermove", (event) => {
    const box = pane.getBoundingClientRect();
    if (divider.hasPointerCapture(event.pointerId)) place((100 * (event.clientX - box.left)) / box.width);
  });
  on(divider, "keydown", (event) => {
    const step = { ArrowLeft: -2, ArrowRight: 2, Home: -100, End: 100 }[event.key];
    if (!step) return;
    event.preventDefault();
    event.stopPropagation();
    place(+divider.getAttribute("aria-valuenow") + step);
  });
}
