// One scene's screen: decides what is shown, and takes the keys.
import { act, get, store } from "./api.js";
import { brush } from "./brush.js";
import { all, element, one, render, renderProgress } from "./dom.js";
import { crop, renderExport } from "./export.js";
import { renderLists, tick } from "./lists.js";
import { points } from "./points.js";
import { renderSettings } from "./settings.js";
import * as stage from "./stage.js";
import { clamp, on } from "./view.js";

const LAYOUTS = ["single", "split", "wipe", "depth"];
const HINTS = {
  inspect: "↑ ↓ step through the frames",
  source: "R goes back to the result",
  depth: "Alt-click goes to a spot's frame",
  retouch: "Hold S to see the source",
  points: "Scroll to zoom, drag to pan",
  export: "Drag to crop",
};

let scene = null;
/** What is only this page's business. */
let look = null;

function set(values) {
  Object.assign(look, values);
  sessionStorage.setItem(`scene ${scene.name}`, JSON.stringify({ mode: look.mode, layout: look.layout, chosen: look.chosen }));
  renderWorkbench();
}

function open(opened) {
  const before = JSON.parse(sessionStorage.getItem(`scene ${opened.name}`));
  look = { mode: "inspect", layout: "single", chosen: {}, showsSource: false, holdsSource: false, lastResult: null, ...before };
  if (look.mode === "points") look.mode = "inspect";
  stage.reset();
  act(opened.id, "fuse");
  stage.panes[0].node.focus();
}

export function closeWorkbench() {
  scene = null;
}

// Layers. Each has the `fields` that name it in a stroke, if it can be painted from.

function layer(kind, name, label, extra = {}) {
  const { serial, size } = scene.workbench ?? {};
  return { address: `/tiles/${scene.id}/${kind}/${name}`, version: serial ?? 0, size, label, ...extra };
}

function originalLayer(position) {
  const frame = scene.frames[position];
  return frame && layer("original", position, `${frame.name} (not aligned)`, { size: frame.size });
}

function frameLayer(position) {
  const frame = scene.frames[position];
  if (!frame?.aligned) return originalLayer(position);
  // For retouching it is shown as it would be painted: evened out as the fusion did it.
  const asPaint = look.mode === "retouch" && readyResult(look.lastResult);
  const [kind, name] = asPaint ? ["paint", `${look.lastResult}-${position}`] : ["frame", position];
  return layer(kind, name, frame.name, { fields: { frame: position } });
}

const readyResult = (id) => scene.results.find((result) => result.id === id && result.ready);

/** The chosen frame or other result. Until one is chosen, the frame in the middle. */
function chosenSource() {
  const { frame, result } = look.chosen;
  if (result !== scene.result && scene.results.some(({ id }) => id === result)) return { result };
  return { frame: frame < scene.frames.length ? frame : scene.frames.length >> 1 };
}

function sourceLayer() {
  const { frame, result: id } = chosenSource();
  if (!id) return frameLayer(frame);
  const result = readyResult(id);
  return result && layer("result", id, `${result.method}, ${result.detail}`, { fields: { result: id } });
}

/** The result as it stands. While new settings are being fused, the one before stays. */
function resultLayers() {
  const isCurrent = Boolean(readyResult(scene.result));
  if (isCurrent) look.lastResult = scene.result;
  const id = look.lastResult;
  if (!readyResult(id)) return {};
  const label = isCurrent ? "Result" : "Earlier result";
  const unretouched = layer("result", id, "Result without strokes", { fields: { erase: true } });
  const { strokeChanges } = scene;
  let result = { ...unretouched, label, strokeChanges };
  if (scene.strokes && scene.paintsReady)
    result = layer("retouched", id, `${label}, retouched`, { version: `${unretouched.version}.${strokeChanges}`, strokeChanges });
  return { result, unretouched, depth: layer("depth", id, "Which frame each pixel came from") };
}

function arrange() {
  const { mode } = look;
  const { result, unretouched, depth } = resultLayers();
  const source = sourceLayer();
  const paint = brush.update(scene, source?.fields && source, unretouched);
  const common = { ahead: [], picked: goToOrigin };
  if (mode === "points") return { ...common, layout: "split", layers: [0, 1].map(originalLayer), tool: points };

  let layout = mode === "export" ? "single" : look.layout;
  let first = layout === "depth" ? depth : result;
  if (look.holdsSource) first = (mode === "retouch" && paint) || (look.showsSource ? result : source);
  else if (look.showsSource && mode === "inspect" && layout === "single") first = source;
  if (layout === "depth" || !result || !source) layout = "single";
  first ??= result ?? source;
  // The frames on either side, so that a step finds its tiles waiting.
  const { frame } = chosenSource();
  const seesFrames = first === source || layout !== "single" || mode === "retouch";
  const beside = frame !== undefined && seesFrames && !scene.task ? [frame + 1, frame - 1].map(frameLayer) : [];
  const ahead = [mode === "retouch" && paint, ...beside].filter((each) => each?.fields);
  const size = scene.workbench?.size ?? first?.size ?? [1, 1];
  return { ...common, layout, layers: [first, source], size, ahead, tool: { retouch: brush, export: crop }[mode] };
}

function choose(chosen) {
  if (chosen.result === scene.result) return set({ showsSource: false });
  if (chosen.result && !readyResult(chosen.result)) act(scene.id, "fuse", chosen);
  const inInspect = look.mode === "inspect";
  set({ chosen, showsSource: inInspect, layout: inInspect && look.layout === "depth" ? "single" : look.layout });
}

async function goToOrigin(point) {
  if (point.some((value) => value < 0)) return;
  const origin = await get(`/api/scenes/${scene.id}/origin/${point.map(Math.floor).join("/")}`);
  if (origin && scene) choose(origin);
}

function step(by) {
  const { frame = scene.frames.length >> 1 } = chosenSource();
  // From the result, the first step shows the frame that is already chosen.
  const isHidden = look.mode === "inspect" && ["single", "depth"].includes(look.layout) && !look.showsSource;
  choose({ frame: clamp(frame + (isHidden ? 0 : by), 0, scene.frames.length - 1) });
  if (document.activeElement.closest("#frames")) one("#frames .chosen .item")?.focus();
}

function setMode(mode) {
  set({ mode, showsSource: false, layout: mode === "retouch" && look.layout === "depth" ? "single" : look.layout });
}

function setLayout(layout) {
  const keepsMode = look.mode === "retouch" && layout !== "depth";
  set({ layout, showsSource: false, mode: keepsMode ? "retouch" : "inspect" });
}

function renderStatus() {
  const { id, task, error } = scene;
  if (task) return renderProgress(one("#status"), task, () => act(id, "cancel"));
  const isMissing = !readyResult(scene.result) || !scene.paintsReady;
  const again = error && !isMissing ? "Dismiss" : error ? "Try again" : "Fuse";
  render(one("#status"), [id, error, isMissing], () =>
    (error || isMissing) &&
    element(
      "div.row",
      {},
      error ? element("span.fault", {}, error) : "These settings have not been fused.",
      element("button.button", { onclick: () => act(id, "fuse") }, again),
    ),
  );
}

/** Takes a new state of the scene. Mere progress must not redraw the picture ten times a second. */
export function updateWorkbench(opened) {
  const signature = (each) => JSON.stringify({ ...each, task: each.task?.exports });
  const isProgress = opened.task && scene && signature(opened) === signature(scene);
  if (opened.id !== scene?.id) open(opened);
  if (isProgress) {
    scene.task = opened.task;
    return renderStatus();
  }
  scene = opened;
  renderWorkbench();
}

function renderWorkbench() {
  const { mode, layout } = look;
  document.title = `${scene.name} · pixmeld studio`;
  one("#scene-name").textContent = scene.name;
  one("#scene-method").textContent = scene.method === "auto" && scene.kind ? `${scene.kind} (auto)` : scene.method;
  one("#lists").dataset.layout = layout;
  for (const button of all("button[data-mode]")) button.setAttribute("aria-pressed", button.dataset.mode === mode);
  const arrangement = arrange();
  const pressed = ["points", "export"].includes(mode) ? arrangement.layout : layout;
  for (const button of all("button[data-layout]")) button.setAttribute("aria-pressed", button.dataset.layout === pressed);
  for (const panel of all("[data-panel]")) panel.hidden = !panel.dataset.panel.includes(mode);
  one("#messages").hidden = mode !== "inspect";
  const showsResult = mode !== "retouch" && arrangement.layout === "single" && !look.showsSource;
  const hint = mode !== "inspect" ? mode : layout === "depth" ? layout : look.showsSource && layout === "single" ? "source" : mode;
  one("#hint").textContent = HINTS[hint];
  renderLists(scene, showsResult ? { result: scene.result } : chosenSource(), choose);
  renderSettings(scene, () => {
    points.start(scene, () => set({ mode: "inspect", layout: "wipe" }));
    setMode("points");
  });
  renderExport(scene);
  renderStatus();
  stage.show(arrangement);
}

/** What a click would do there, for those who use no pointer. */
function actAtCentre() {
  const centre = [stage.view.x, stage.view.y];
  if (look.mode === "inspect") goToOrigin(centre);
  if (look.mode !== "retouch") return;
  brush.down(centre);
  brush.up();
}

const KEYS = {
  ArrowUp: () => step(-1),
  ArrowDown: () => step(1),
  r: () => set({ showsSource: false }),
  s: () => look.holdsSource || set({ holdsSource: true }),
  v: () => setLayout(LAYOUTS[(LAYOUTS.indexOf(look.layout) + 1) % (LAYOUTS.length - (look.mode === "retouch"))]),
  i: () => setMode("inspect"),
  b() {
    setMode("retouch");
    stage.panes[0].node.focus();
  },
  e: () => look.mode === "retouch" && brush.toggleErasing(),
  "[": () => brush.resize(-1),
  "]": () => brush.resize(1),
  x() {
    const position = all("#frames li").findIndex((row) => row.matches(".chosen"));
    if (position >= 0 && !scene.frames[position].skipped) tick(scene, position, position, !scene.frames[position].ticked);
  },
  Escape() {
    if (look.mode !== "inspect") setMode("inspect");
    else if (scene.task) act(scene.id, "cancel");
    else set({ showsSource: false });
  },
};

const KEYS_WITH_CONTROL = {
  z: (event) => act(scene.id, event.shiftKey ? "redo" : "undo"),
  y: () => act(scene.id, "redo"),
  e: () => setMode("export"),
};

on(document, "keydown", (event) => {
  const { target, key } = event;
  if (!scene || event.defaultPrevented || one("dialog[open]")) return;
  if (target.matches("select, input[type=number], input[type=text]")) return key === "Escape" && stage.panes[0].node.focus();
  const name = key.length === 1 ? key.toLowerCase() : key;
  // On many keyboards the brackets are typed with AltGr, which reports Ctrl and Alt.
  if ((event.ctrlKey || event.metaKey) && !event.altKey) {
    if (!KEYS_WITH_CONTROL[name]) return;
    KEYS_WITH_CONTROL[name](event);
  } else if (event.altKey && !"[]".includes(key)) return;
  else if (key === " " && (target.matches(".pane, body") || one("#stage:hover"))) stage.holdSpace(true);
  else if (key === "Enter" && target.matches(".pane")) actAtCentre();
  else if (stage.panes[0].view.press(key, event.shiftKey));
  else if (KEYS[name]) KEYS[name]();
  else return;
  event.preventDefault();
});

function release({ key, type }) {
  if (type === "blur" || key === " ") stage.holdSpace(false);
  if ((type === "blur" || key?.toLowerCase() === "s") && scene && look.holdsSource) set({ holdsSource: false });
}
on(document, "keyup", release);
on(window, "blur", release);

brush.changed = renderWorkbench;
for (const button of all("button[data-mode]")) on(button, "click", () => setMode(button.dataset.mode));
for (const button of all("button[data-layout]")) on(button, "click", () => setLayout(button.dataset.layout));
for (const button of all("button[data-key]"))
  on(button, "click", () => new Set(stage.panes.map((pane) => pane.view)).forEach((view) => view.press(button.dataset.key)));
