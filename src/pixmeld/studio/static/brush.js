// The retouching brush. The page lays a stroke at once, and the server's tiles then take its place.
import { act, store } from "./api.js";
import { count, one } from "./dom.js";
import { COLOR_SPACE, panes, redraw, view } from "./stage.js";
import { drawLayer } from "./tiles.js";
import { clamp, on } from "./view.js";

/** A soft edge is drawn as this many nested lines. */
const RINGS = 10;
const SIZE_STEP = 1.2;
/** The points of a path lie this share of the radius apart, which looks like a curve. */
const SPACING = 0.15;

const settings = { radius: null, hardness: 0.5, opacity: 1, erases: false };
const scratch = document.createElement("canvas").getContext("2d", { colorSpace: COLOR_SPACE });
/** `source` and `unretouched` are layers, with the `fields` that name them in a stroke. */
let canvas = { scene: null, source: null, unretouched: null };
let pointer = null;
let drawing = null;
/** Strokes that the tiles on the screen do not show yet. */
let pending = [];

const paintLayer = () => (settings.erases ? canvas.unretouched : canvas.unretouched && canvas.source);
const rounded = (point) => point.map((value) => Math.round(value * 100) / 100);

function strokeAt(point) {
  const { radius, hardness, opacity } = settings;
  return { sceneId: canvas.scene.id, layer: paintLayer(), path: [rounded(point)], radius, hardness, opacity, change: Infinity };
}

function finish() {
  const stroke = drawing;
  if (!stroke) return;
  drawing = null;
  if (pointer && String(rounded(pointer)) !== String(stroke.path.at(-1))) stroke.path.push(rounded(pointer));
  const { path, radius, hardness, opacity } = stroke;
  act(stroke.sceneId, "stroke", { ...stroke.layer.fields, path, radius, hardness, opacity }).then((state) => {
    stroke.change = state?.scene?.strokeChanges ?? 0;
    redraw();
  });
}

/** Draws a stroke as workflows/strokes.py lays it. */
function lay(context, { layer, path, radius, hardness, opacity }, place) {
  const { width, height } = context.canvas;
  if (scratch.canvas.width !== width || scratch.canvas.height !== height) Object.assign(scratch.canvas, { width, height });
  const points = path.map(([x, y]) => [place.left + x * place.scale, place.top + y * place.scale]);
  const [left, top, right, bottom] = [-1, 1].flatMap((sign) =>
    [0, 1].map((axis) => sign * Math.ceil(Math.max(...points.map((point) => sign * point[axis])) + radius * place.scale)),
  );
  const box = [left, top, right - left, bottom - top];
  scratch.save();
  scratch.beginPath();
  scratch.rect(...box);
  scratch.clip();
  scratch.clearRect(...box);
  Object.assign(scratch, { lineCap: "round", lineJoin: "round", strokeStyle: "#888" });
  scratch.beginPath();
  // A line of no length is not drawn.
  scratch.moveTo(points[0][0] + 0.01, points[0][1]);
  for (const point of points) scratch.lineTo(...point);
  for (let ring = 1, laid = 0; ring <= RINGS; ring++) {
    const depth = ring / RINGS;
    const strength = opacity * depth * depth * (3 - 2 * depth);
    scratch.globalAlpha = (strength - laid) / (1 - laid);
    scratch.lineWidth = 2 * place.scale * radius * (1 - ((1 - hardness) * (ring - 0.5)) / RINGS);
    scratch.stroke();
    laid = strength;
  }
  Object.assign(scratch, { globalAlpha: 1, globalCompositeOperation: "source-atop" });
  drawLayer(scratch, layer, place);
  scratch.restore();
  context.save();
  context.beginPath();
  context.rect(place.left, place.top, view.width * place.scale, view.height * place.scale);
  context.clip();
  context.drawImage(scratch.canvas, ...box, ...box);
  context.restore();
}

export const brush = {
  get cursor() {
    return paintLayer() ? "crosshair" : "not-allowed";
  },

  down(point) {
    pointer = point;
    if (paintLayer()) pending.push((drawing = strokeAt(point)));
    redraw();
  },

  move(point) {
    pointer = point;
    redraw();
    if (!drawing) return;
    const [x, y] = drawing.path.at(-1);
    if (Math.hypot(point[0] - x, point[1] - y) < Math.max(1, SPACING * drawing.radius)) return;
    if (drawing.path.length < store.catalog.mostStrokePoints - 1) return drawing.path.push(rounded(point));
    finish();
    this.down(point);
  },

  up: finish,

  leave() {
    if (!drawing) pointer = null;
    redraw();
  },

  drawOnPicture(pane, place) {
    const shown = pane.slot.shown?.strokeChanges;
    if (pane !== panes[0] || shown === undefined) return;
    pending = pending.filter((stroke) => stroke.change > shown && stroke.sceneId === canvas.scene.id);
    for (const stroke of pending) lay(pane.context, stroke, place);
    if (pointer && !drawing && paintLayer()) lay(pane.context, strokeAt(pointer), place);
  },

  draw({ context }, { left, top, scale }) {
    if (!pointer || !paintLayer()) return;
    context.save();
    context.beginPath();
    context.arc(left + pointer[0] * scale, top + pointer[1] * scale, settings.radius * scale, 0, 2 * Math.PI);
    context.setLineDash(settings.erases ? [6 * devicePixelRatio] : []);
    for (const [strokeStyle, width] of [["#0009", 3], ["#fff", 1]]) {
      Object.assign(context, { strokeStyle, lineWidth: width * devicePixelRatio });
      context.stroke();
    }
    context.restore();
  },

  /** Says what there is to paint on and with, and returns the layer that the brush would lay. */
  update(scene, source, unretouched) {
    if (scene.id !== canvas.scene?.id) settings.radius = null;
    canvas = { scene, source, unretouched };
    if (unretouched) settings.radius ??= Math.max(4, Math.round(Math.max(...unretouched.size) / 50));
    showSettings();
    return paintLayer();
  },

  resize(steps) {
    const { radius } = settings;
    if (radius) change({ radius: Math.round(radius * SIZE_STEP ** steps) === radius ? radius + steps : radius * SIZE_STEP ** steps });
  },

  toggleErasing: () => change({ erases: !settings.erases }),

  /** Called when the settings change what the brush would lay. */
  changed: () => {},
};

function change(values) {
  Object.assign(settings, values);
  if (settings.radius !== null) settings.radius = clamp(Math.round(settings.radius), 1, store.catalog.largestRadius);
  brush.changed();
}

function showSettings() {
  const { scene, source, unretouched } = canvas;
  one("#paint").setAttribute("aria-pressed", !settings.erases);
  one("#erase").setAttribute("aria-pressed", settings.erases);
  let text = source ? `Paints from ${source.label}` : "Choose an aligned frame, or another result, on the left.";
  if (settings.erases) text = "Brings the fused result back.";
  one("#brush-source").textContent = unretouched ? text : "There is no result to paint on yet.";
  one("#size").value = Math.log(settings.radius ?? 1) / Math.log(store.catalog.largestRadius);
  one("#size-value").value = settings.radius ? `${2 * settings.radius} px` : "";
  for (const name of ["hardness", "opacity"]) {
    one(`#${name}`).value = Math.round(100 * settings[name]);
    one(`#${name}-value`).value = `${Math.round(100 * settings[name])}%`;
  }
  one("#undo").disabled = !scene.strokes;
  one("#redo").disabled = !scene.canRedo;
  one("#stroke-count").textContent = scene.strokes ? `${count(scene.strokes, "stroke")} saved` : "";
}

on(one("#size"), "input", ({ target }) => change({ radius: store.catalog.largestRadius ** target.value }));
on(one("#size"), "keydown", (event) => {
  const steps = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (!steps) return;
  event.preventDefault();
  brush.resize(steps);
});
for (const name of ["hardness", "opacity"]) on(one(`#${name}`), "input", ({ target }) => change({ [name]: target.value / 100 }));
for (const name of ["undo", "redo"]) on(one(`#${name}`), "click", () => act(canvas.scene.id, name));
on(one("#paint"), "click", () => change({ erases: false }));
on(one("#erase"), "click", () => change({ erases: true }));
// A tab that closes in the middle of a stroke keeps what was painted.
on(window, "pagehide", finish);
