// Chooses the screen: the address ends in #ID for a scene's workbench, and otherwise lists the scenes.
import { get, store, watch } from "./api.js";
import { all, one } from "./dom.js";
import { renderScenes } from "./scenes.js";
import { on } from "./view.js";
import { closeWorkbench, updateWorkbench } from "./workbench.js";

function show() {
  const { state, catalog, sceneId } = store;
  if (state?.sceneId !== sceneId || (state.scene && !catalog)) return;
  if (sceneId !== null && !state.scene && !state.searching) return location.replace("#");
  one("#scenes-screen").hidden = Boolean(state.scene);
  one("#workbench-screen").hidden = !state.scene;
  if (state.scene) return updateWorkbench(state.scene);
  closeWorkbench();
  renderScenes(state);
}

const follow = () => watch(parseInt(location.hash.slice(1)) || null, show);
on(window, "hashchange", follow);
follow();

for (const button of all("[data-help]")) on(button, "click", () => one("#help").showModal());
on(document, "keydown", ({ key, target }) => key === "?" && !target.matches("[type=text]") && one("#help").showModal());

store.catalog = await get("/api/catalog");
show();
