// The export's settings, and the tool that drags out its crop.
import { act, store } from "./api.js";
import { checkbox, element, field, message, one, render, select } from "./dom.js";
import { redraw, view } from "./stage.js";
import { clamp } from "./view.js";

/** A shorter drag, in pixels of the screen, is a slip. */
const LEAST_DRAG = 8;

let scene = null;
let drag = null;

function change(values) {
  scene.export = { ...scene.export, ...values };
  return act(scene.id, "export-settings", scene.export);
}

function dragged() {
  const limits = [view.width, view.height];
  const [from, to] = [drag.from, drag.to].map((point) => point.map((value, axis) => clamp(Math.round(value), 0, limits[axis])));
  return [...from.map((value, axis) => Math.min(value, to[axis])), ...from.map((value, axis) => Math.abs(value - to[axis]))];
}

export const crop = {
  cursor: "crosshair",

  down(point) {
    if (scene.workbench) drag = { from: point, to: point };
  },

  move(point) {
    if (!drag) return;
    drag.to = point;
    redraw();
  },

  up() {
    const box = drag && dragged();
    drag = null;
    if (box && Math.min(box[2], box[3]) * view.scale >= LEAST_DRAG) change({ crop: box });
    redraw();
  },

  draw({ context, canvas }, { left, top, scale }) {
    const box = drag ? dragged() : scene.export.crop;
    if (!box) return;
    const shown = [left + box[0] * scale, top + box[1] * scale, box[2] * scale, box[3] * scale].map(Math.round);
    context.save();
    context.beginPath();
    context.rect(0, 0, canvas.width, canvas.height);
    context.rect(...shown);
    Object.assign(context, { fillStyle: "#000a", globalCompositeOperation: "source-atop" });
    context.fill("evenodd");
    Object.assign(context, { strokeStyle: "#fff", lineWidth: devicePixelRatio, globalCompositeOperation: "source-over" });
    context.strokeRect(...shown);
    context.restore();
  },
};

function cropFields(box, [width, height]) {
  const set = (index, text) => {
    const next = box.with(index, Math.round(+text));
    const [x, y] = [clamp(next[0], 0, width - 1), clamp(next[1], 0, height - 1)];
    change({ crop: [x, y, clamp(next[2], 1, width - x), clamp(next[3], 1, height - y)] });
  };
  const number = (name, index) =>
    element("input", { type: "number", value: box[index], "data-focus": name, onchange: ({ target }) => set(index, target.value) });
  return element("div.box", {}, ["Left", "Top", "Width", "Height"].map((name, index) => element("label", {}, name, number(name, index))));
}

function settingsFields({ export: settings, workbench }) {
  const { formats } = store.catalog;
  const format = formats.find(({ suffix }) => suffix === settings.suffix) ?? formats[0];
  const setFormat = (suffix) => {
    const { deep } = formats.find((each) => each.suffix === suffix);
    change({ suffix, quality: null, sixteen_bits: settings.sixteen_bits && deep });
  };
  const setQuality = ({ target }) => change({ quality: target.value ? +target.value : null });
  return [
    field("Format", select(formats.map(({ suffix, name }) => [suffix, name]), format.suffix, setFormat)),
    format.deep && workbench?.eightBits &&
      field(
        "Bit depth",
        select([["8", "8 bits"], ["16", "16 bits"]], settings.sixteen_bits ? "16" : "8", (bits) => change({ sixteen_bits: bits === "16" })),
        settings.sixteen_bits && "Keeps the tones between the frames' 8-bit levels.",
      ),
    format.deep && workbench && !workbench.eightBits && element("small", {}, `The frames are ${workbench.type}, and keep their depth as far as the format can.`),
    format.lossy &&
      field("Quality", element("input", { type: "number", min: 1, max: 100, placeholder: "default", value: settings.quality ?? "", onchange: setQuality })),
    field("Depth map", checkbox(settings.depth_map, (on) => change({ depth_map: on })), "A second file, of which frame each pixel came from."),
    field("Crop", checkbox(Boolean(settings.crop), (on) => change({ crop: on ? [0, 0, ...workbench.size] : null }), !workbench), "Drag over the picture to set it."),
    settings.crop && workbench && cropFields(settings.crop, workbench.size),
  ];
}

export function renderExport(opened) {
  scene = opened;
  const { id, name, exported, exportMessages, workbench } = scene;
  render(one("#export-settings"), [id, scene.export, workbench], () => settingsFields(scene));
  const [busy, file] = [Boolean(scene.task?.exports), name + scene.export.suffix];
  const size = scene.export.crop?.slice(2) ?? workbench?.size;
  render(one("#export-outcome"), [id, busy, file, size, exported, exportMessages], () => [
    element("button.button.primary.clipped", { "data-focus": "export", onclick: () => busy || act(id, "export") }, busy ? "Exporting…" : `Export ${file}`),
    element("small", {}, size && `${size.join("×")} pixels, `, `into ${store.state.output}`),
    exported.length > 0 && message("done", `Saved ${exported.join(" and ")}`),
    ...exportMessages.map((text) => message("warning", text)),
  ]);
}
