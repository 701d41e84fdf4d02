// The one or two panes that show pictures, and the pointer's way from them to a tool.
import { all, one } from "./dom.js";
import { drawLayer, isComplete, overviewOf, tilesOf, want } from "./tiles.js";
import { View, on, steer, wipe } from "./view.js";

export const COLOR_SPACE = matchMedia("(color-gamut: p3)").matches ? "display-p3" : "srgb";

/** One picture's place. It keeps showing its last layer until the next is whole, so nothing blinks. */
class Slot {
  wanted = null;
  shown = null;

  draw(context, place, view) {
    const { wanted } = this;
    const isWhole = !wanted || isComplete(wanted, place, context.canvas);
    if (isWhole || !this.shown) this.shown = wanted;
    if (this.shown) drawLayer(context, this.shown, placed(this.shown, place, view));
    return isWhole;
  }
}

/** A layer of another size than the view's, such as another sensor's, is fitted within it. */
function placed({ size: [width, height] }, place, view) {
  const factor = Math.min(view.width / width, view.height / height);
  const margin = (room, side) => ((room - side * factor) * place.scale) / 2;
  const [left, top] = [place.left + margin(view.width, width), place.top + margin(view.height, height)];
  return { left, top, scale: place.scale * factor };
}

export const panes = all("#stage .pane").map((node) => {
  const canvas = one("canvas", node);
  const makeView = () => new View(() => node.getBoundingClientRect(), redraw);
  const context = canvas.getContext("2d", { colorSpace: COLOR_SPACE });
  return { node, canvas, context, slot: new Slot(), ownView: makeView(), view: null };
});

/** The view that both panes share, unless they show frames that are not aligned. */
export const view = new View(() => panes[0].node.getBoundingClientRect(), redraw);
const wiped = new Slot();
const divider = one("#stage .divider");
let arrangement = null;
let split = 0.5;
let scheduled = false;
let spaceHeld = false;

/**
 * Says what to show.
 *
 * layout: "single", "split" or "wipe".
 * layers: The first and second picture, each with a `label`.
 * size: Of the shared view; without one, each pane has a view of its own.
 * ahead: Layers that may be wanted next.
 * tool: Has `draw(pane, place)`, and may have `down`, `move`, `up`, `click`, `leave` and `cursor`.
 * picked: Is called with the point of an Alt-click.
 */
export function show(next) {
  arrangement = next;
  const { layout, layers, size } = next;
  panes[1].node.hidden = layout !== "split";
  divider.hidden = layout !== "wipe";
  if (size) view.setSize(...size);
  panes.forEach((pane, index) => {
    pane.view = size ? view : pane.ownView;
    pane.slot.wanted = pane.node.hidden ? null : layers[index];
    if (pane.node.hidden) pane.slot.shown = null;
    if (!size && layers[index]) pane.view.setSize(...layers[index].size);
  });
  wiped.wanted = layout === "wipe" ? layers[1] : null;
  redraw();
}

/** Forgets the last scene's pictures and zoom. */
export function reset() {
  arrangement = null;
  for (const slot of [wiped, ...panes.map((pane) => pane.slot)]) slot.wanted = slot.shown = null;
  for (const { context, canvas } of panes) context.clearRect(0, 0, canvas.width, canvas.height);
  for (const each of [view, ...panes.map((pane) => pane.ownView)]) each.fit();
}

export function redraw() {
  if (!scheduled) requestAnimationFrame(draw);
  scheduled = true;
}

function draw() {
  scheduled = false;
  if (!arrangement || !panes[0].node.offsetWidth) return;
  const [now, later] = [[], []];
  let isWhole = true;
  for (const pane of panes.filter(({ node }) => !node.hidden)) {
    const { canvas, context, node } = pane;
    fitCanvas(pane);
    const place = pane.view.placement();
    const slots = pane === panes[0] ? [pane.slot, wiped] : [pane.slot];
    context.clearRect(0, 0, canvas.width, canvas.height);
    isWhole &= pane.slot.draw(context, place, pane.view);
    arrangement.tool?.drawOnPicture?.(pane, place);
    if (pane === panes[0]) {
      context.save();
      context.beginPath();
      context.rect(Math.round(split * canvas.width), 0, canvas.width, canvas.height);
      context.clip();
      isWhole &= wiped.draw(context, place, pane.view);
      context.restore();
    }
    arrangement.tool?.draw(pane, place);
    all(".label", node).forEach((label, index) => (label.textContent = slots[index].shown?.label ?? ""));
    for (const layer of slots.map((slot) => slot.wanted).filter(Boolean)) {
      now.push(...tilesOf(layer, placed(layer, place, pane.view), canvas));
      later.push(...overviewOf(layer, placed(layer, place, pane.view), canvas));
    }
    if (pane === panes[0]) later.unshift(...arrangement.ahead.flatMap((layer) => tilesOf(layer, place, canvas)));
  }
  // What is merely ahead waits, or its decoding would hold up what is on the screen.
  want(isWhole ? later : now, redraw);
  one("#stage").setAttribute("aria-busy", !isWhole);
  one("#stage").style.setProperty("--cursor", (!spaceHeld && arrangement.tool?.cursor) || "grab");
  one("#zoom").value = panes[0].view.percent;
}

/** One pixel of the canvas for each of the screen's. */
function fitCanvas({ node, canvas }) {
  const box = node.getBoundingClientRect();
  for (const side of ["width", "height"]) {
    const pixels = Math.ceil(box[side] * devicePixelRatio);
    if (canvas[side] !== pixels) canvas[side] = pixels;
    canvas.style[side] = `${pixels / devicePixelRatio}px`;
  }
}

/** While the space bar is held, a drag pans whatever the tool. */
export function holdSpace(held) {
  spaceHeld = held;
  redraw();
}

const CLICK_PIXELS = 4;

for (const pane of panes) {
  const { node } = pane;
  const at = (event) => pane.view.pointAt(event, node);
  const toolDrags = (event) => arrangement?.tool?.down && !spaceHeld && !event.button && !event.altKey;
  let press = null;
  steer(node, () => pane.view, (event) => arrangement && (event.type === "wheel" || !toolDrags(event)));
  on(node, "pointerdown", (event) => {
    if (!arrangement || event.button || !event.isPrimary) return;
    press = { x: event.clientX, y: event.clientY, tool: toolDrags(event) ? arrangement.tool : null };
    if (!press.tool) return;
    node.setPointerCapture(event.pointerId);
    press.tool.down(at(event));
  });
  on(node, "pointermove", (event) => {
    if (!arrangement || !event.isPrimary) return;
    const samples = event.getCoalescedEvents?.() ?? [];
    if (event.target === divider || spaceHeld) arrangement.tool?.leave?.();
    else for (const sample of samples.length ? samples : [event]) arrangement.tool?.move?.(at(sample));
  });
  const release = (event) => {
    if (!press || !event.isPrimary) return;
    const isClick = event.type === "pointerup" && Math.hypot(event.clientX - press.x, event.clientY - press.y) < CLICK_PIXELS;
    if (press.tool) press.tool.up();
    else if (isClick && event.altKey) arrangement?.picked(at(event));
    else if (isClick) arrangement?.tool?.click?.(panes.indexOf(pane), at(event));
    press = null;
  };
  on(node, "pointerup", release);
  on(node, "pointercancel", release);
  on(node, "pointerleave", () => arrangement?.tool?.leave?.());
  new ResizeObserver(redraw).observe(node);
}

wipe(divider, (share) => {
  split = share;
  redraw();
});
