// The first screen: a row for each scene.
import { act } from "./api.js";
import { all, count, element, message, one, render, renderProgress } from "./dom.js";
import { on } from "./view.js";

const rows = new Map();

function thumbnail(scene, address, caption) {
  const image = element("img", { loading: "lazy", alt: "", src: `/thumbnails/${scene.id}/${address}` });
  return element("a.thumb", { href: `#${scene.id}`, tabIndex: -1, title: caption }, image, element("span.clipped", {}, caption));
}

function strip(scene) {
  const cut = (before, name) =>
    element("button.cut", {
      title: `Start a new scene at ${name}`,
      "aria-label": `Start a new scene at ${name}`,
      tabIndex: before === 1 ? 0 : -1,
      onclick: () => act(scene.id, "split", { before }),
    });
  const onkeydown = (event) => {
    const cuts = all(".cut", event.currentTarget);
    const next = cuts[cuts.indexOf(event.target) + { ArrowLeft: -1, ArrowRight: 1 }[event.key]];
    if (!next) return;
    event.preventDefault();
    next.focus();
  };
  return element("div.strip", { onkeydown }, scene.files.flatMap((name, index) => [index > 0 && cut(index, name), thumbnail(scene, index, name)]));
}

function makeRow(scene) {
  const href = `#${scene.id}`;
  return element(
    "li",
    {},
    element(
      "section.scene",
      { "aria-label": scene.name },
      element(
        "div.scene-head",
        {},
        element("h2.clipped", {}, element("a", { href, tabIndex: -1 }, scene.name)),
        element("div.scene-title"),
        element("div.scene-state"),
        element("a.button", { href, "aria-label": `Open ${scene.name}` }, "Open"),
      ),
      element("div.scene-messages"),
      element("div.scene-pictures", {}, element("div.scene-result"), strip(scene)),
    ),
    element("button.join", { onclick: () => act(scene.id, "join"), "aria-label": `Join ${scene.name} with the next scene` }, "Join these two"),
  );
}

function updateRow(row, scene) {
  const { id, method, kind, frameCount, strokes, task, error, exported, exportMessages } = scene;
  render(one(".scene-title", row), [method, kind, frameCount, strokes], () => [
    (kind || method !== "auto") && element("span.tag.clipped", {}, method === "auto" ? `${kind} (auto)` : method),
    element("span.quiet", {}, count(frameCount, "frame"), strokes && `, ${count(strokes, "stroke")}`),
  ]);
  const state = one(".scene-state", row);
  if (task) renderProgress(state, task, () => act(id, "cancel"));
  else render(state, exported, () => exported.length > 0 && element("span.saved.clipped", {}, `Saved ${exported[0]}`));
  const isLone = error && frameCount < 2 && error.includes("at least two");
  render(one(".scene-messages", row), [error, exportMessages], () => [
    isLone ? message("note", "A picture on its own. Join it with another to fuse them.") : error && message("error", error),
    ...exportMessages.map((text) => message("warning", text)),
  ]);
  render(one(".scene-result", row), scene.thumbnail, () => scene.thumbnail && thumbnail(scene, `result?v=${scene.thumbnail}`, "Result"));
}

export function renderScenes({ scenes, folder, output, searching, problems }) {
  document.title = "pixmeld studio";
  one("#folder").textContent = one("#empty-folder").textContent = folder;
  one("#empty").hidden = searching || scenes.length > 0;
  one("#fuse-all").disabled = searching || !scenes.length;
  one("#cancel-all").hidden = !scenes.some((scene) => scene.task);
  const found = `${count(scenes.length, "scene")}. Click between two frames to split one. Work and exports are saved in ${output}`;
  one("#summary").textContent = searching ? "Looking for scenes…" : scenes.length ? found : "";
  render(one("#problems"), problems, () =>
    problems.length > 0 &&
    element(
      "details.message.warning",
      { open: problems.length < 4 },
      element("summary", {}, count(problems.length, "warning")),
      problems.map((text) => element("p", {}, text)),
    ),
  );

  const list = one("#scenes");
  for (const [id, row] of rows) {
    if (scenes.some((scene) => scene.id === id)) continue;
    row.remove();
    rows.delete(id);
  }
  scenes.forEach((scene, index) => {
    if (!rows.has(scene.id)) list.insertBefore(rows.set(scene.id, makeRow(scene)).get(scene.id), list.children[index] ?? null);
    updateRow(rows.get(scene.id), scene);
  });
}

for (const action of ["fuse-all", "cancel-all"]) on(one(`#${action}`), "click", () => act(null, action));
