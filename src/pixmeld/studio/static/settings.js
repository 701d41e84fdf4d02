// The form for the method and the alignment, made from the library's declarations; and messages.
import { act, store } from "./api.js";
import { checkbox, element, field, message, one, render, select, sentence } from "./dom.js";
import { on } from "./view.js";

function methodField(scene) {
  const { methods } = store.catalog;
  const group = (label, task) =>
    element("optgroup", { label }, methods.filter((method) => method.task === task).map(({ name }) => new Option(name)));
  const onchange = ({ target }) => act(scene.id, "recipe", { method: target.value });
  const list = element("select", { value: scene.methodName, onchange }, group("Task methods", true), group("Published methods", false));
  const meant = scene.methodName === "auto" && scene.kind ? scene.kind : scene.methodName;
  const { summary } = methods.find(({ name }) => name === meant);
  return field("Method", list, meant === scene.methodName ? summary : `Chose ${meant}. ${summary}`);
}

function optionField(scene, { key, help, kind, within, choices, odd, automatic, value }) {
  const set = (text) => act(scene.id, "option", { key, value: String(text) });
  const listed = choices ?? (kind === "bool" ? ["true", "false"] : null);
  let control;
  if (kind === "bool" && !automatic) control = checkbox(value === "true", set);
  else if (listed) control = select([...new Set([...(automatic ? ["auto"] : []), ...listed])], value, set);
  else {
    control = element("input", {
      type: kind === "str" ? "text" : "number",
      min: within?.[0] ?? "",
      max: within?.[1] ?? "",
      step: kind === "int" ? 1 + odd : "any",
      placeholder: automatic ? "auto" : "",
      value: value === "auto" ? "" : value,
      onchange: ({ target }) => set(target.value || "auto"),
    });
  }
  return field(sentence(key.replaceAll("-", " ")), control, help);
}

function alignmentFields(scene, clickPoints) {
  const { id, points, frames } = scene;
  const help = points.length > 0 && `By ${points.length} matching points.`;
  return [
    field("Alignment", select(store.catalog.alignments, scene.align, (align) => act(id, "alignment", { align })), help),
    frames.length === 2 && element("button.link", { onclick: clickPoints }, points.length ? "Change the points…" : "Align by clicking points…"),
    points.length > 0 && element("button.link", { onclick: () => act(id, "alignment", { points: [] }) }, "Forget the points"),
  ];
}

/** `clickPoints` starts the tool for matching points. */
export function renderSettings(scene, clickPoints) {
  const { id, methodName, kind, options, color, align, points, warnings, notes } = scene;
  render(one("#settings"), [id, methodName, kind, options, color, align, points, scene.frames.length], () => [
    methodField(scene),
    ...options.map((option) => optionField(scene, option)),
    element("hr"),
    field("Colour", select(["auto", ...store.catalog.colors], color ?? "auto", (policy) => act(id, "recipe", { color: policy === "auto" ? null : policy }))),
    ...alignmentFields(scene, clickPoints),
  ]);
  const section = (title, kind, texts) => (texts.length ? [element("h2", {}, title), ...texts.map((text) => message(kind, text))] : []);
  render(one("#messages"), [warnings, notes], () => [...section("Warnings", "warning", warnings), ...section("Notes", "note", notes)]);
  render(one("#command"), scene.command, () => scene.command.split(/(?<=\/)/).flatMap((part) => [part, element("wbr")]));
}

on(one("#copy"), "click", async ({ target }) => {
  await navigator.clipboard.writeText(one("#command").textContent);
  target.textContent = "Copied";
  setTimeout(() => (target.textContent = "Copy"), 1500);
});
