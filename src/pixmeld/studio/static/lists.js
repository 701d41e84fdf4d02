// The workbench's lists of frames and results.
import { act } from "./api.js";
import { all, element, one, render } from "./dom.js";

let lastTicked = null;

/** Ticks or unticks the frames from one position to another, both included. */
export function tick(scene, from, to, ticked) {
  scene.frames.slice(Math.min(from, to), Math.max(from, to) + 1).forEach((frame) => (frame.ticked = ticked));
  act(scene.id, "recipe", { without: scene.frames.flatMap((frame, position) => (frame.ticked ? [] : [position])) });
}

function frameRow(scene, frame, position, choose) {
  const onclick = ({ target, shiftKey }) => {
    tick(scene, shiftKey ? (lastTicked ?? position) : position, position, target.checked);
    lastTicked = position;
  };
  const isUsed = frame.ticked && !frame.skipped;
  const share = frame.share === null ? "" : `${(100 * frame.share).toFixed(1)}% of the result`;
  const bar = element("span.share");
  // Against the largest share, or in a long stack every bar would be a sliver.
  bar.style.setProperty("--share", `${(100 * frame.share) / (Math.max(...scene.frames.map((each) => each.share)) || 1)}%`);
  bar.style.setProperty("--color", frame.color);
  return element(
    isUsed ? "li" : "li.out",
    {},
    element("input", { type: "checkbox", checked: isUsed, disabled: frame.skipped, onclick, "aria-label": `Use ${frame.name}`, "data-focus": `tick ${position}` }),
    element(
      "button.item",
      { onclick: () => choose({ frame: position }), title: [frame.name, share].filter(Boolean).join(": "), "data-focus": `frame ${position}` },
      element("span.clipped", {}, element("span.number", {}, String(position + 1)), element("span.name", {}, frame.name)),
      bar,
      frame.warnings.map((text) => element("small.warning.clipped", { title: text }, text)),
    ),
  );
}

function resultRow(scene, { id, method, detail }, choose) {
  const isCurrent = id === scene.result;
  return element(
    "li",
    {},
    element(
      "button.item",
      { onclick: () => choose({ result: id }), title: `${method}, ${detail}`, "data-focus": id },
      element("span.clipped", {}, method),
      element("small.clipped", {}, detail),
    ),
    isCurrent
      ? element("span.quiet", {}, "current")
      : element("button.link", { onclick: () => act(scene.id, "use-result", { result: id }), title: "Go back to these settings" }, "Use"),
  );
}

/** `chosen` is { frame } or { result }, and `choose` takes the same. */
export function renderLists(scene, chosen, choose) {
  const { id, frames } = scene;
  const results = scene.results.toReversed();
  const used = frames.filter((frame) => frame.ticked && !frame.skipped).length;
  one("#frame-count").textContent = used < frames.length ? `${used} of ${frames.length}` : frames.length || "";
  one("#tick-all").hidden = frames.every((frame) => frame.ticked);
  one("#tick-all").onclick = () => tick(scene, 0, frames.length - 1, true);
  render(one("#frames"), [id, frames], () => frames.map((frame, position) => frameRow(scene, frame, position, choose)));
  render(one("#results"), [id, results, scene.result], () =>
    results.length ? results.map((result) => resultRow(scene, result, choose)) : element("li.quiet", {}, "None yet"),
  );
  const mark = (row, isChosen) => {
    if (isChosen && !row.classList.contains("chosen")) row.scrollIntoView({ block: "nearest" });
    row.classList.toggle("chosen", isChosen);
    one(".item", row)?.setAttribute("aria-current", isChosen);
  };
  all("#frames li").forEach((row, position) => {
    mark(row, position === chosen.frame);
    // One stop for Tab, however long the stack: the arrows do the rest.
    for (const control of row.children) control.tabIndex = position === (chosen.frame ?? 0) ? 0 : -1;
  });
  all("#results li").forEach((row, index) => mark(row, Boolean(chosen.result) && results[index]?.id === chosen.result));
}
