// Aligning two sensors by clicking the same spots in both.
import { act } from "./api.js";
import { count, one } from "./dom.js";
import { panes, redraw } from "./stage.js";
import { on } from "./view.js";

let scene = null;
let close = () => {};
/** For each of the two frames its spots, as the library counts: the first pixel's centre is 0, 0. */
let spots = [[], []];
/** Which frame each click was in, so that the last can be taken back. */
let clicks = [];

const pairs = () => Math.min(spots[0].length, spots[1].length);

function changed() {
  const waiting = spots[0].length === spots[1].length ? "" : spots[0].length > spots[1].length ? "right" : "left";
  one("#point-count").textContent = waiting ? `Now click spot ${pairs() + 1} on the ${waiting}.` : `${count(pairs(), "pair")} of points`;
  one("#points-apply").disabled = !pairs();
  one("#point-back").disabled = !clicks.length;
  redraw();
}

export const points = {
  cursor: "crosshair",

  /** Begins with the points that the scene has; `done` is called when the user is. */
  start(opened, done) {
    [scene, close] = [opened, done];
    spots = [0, 2].map((at) => scene.points.map((row) => row.slice(at, at + 2)));
    clicks = scene.points.flatMap(() => [0, 1]);
    changed();
  },

  click(side, point) {
    if (point.some((value, axis) => value < 0 || value > scene.frames[side].size[axis])) return;
    // A second click on the same side moves the spot that still lacks its match.
    if (spots[side].length > pairs()) spots[side].pop();
    else clicks.push(side);
    spots[side].push(point.map((value) => Math.round(10 * (value - 0.5)) / 10));
    changed();
  },

  draw(pane, { left, top, scale }) {
    const { context } = pane;
    spots[panes.indexOf(pane)].forEach(([x, y], index) => {
      context.save();
      context.translate(left + (x + 0.5) * scale, top + (y + 0.5) * scale);
      context.scale(devicePixelRatio, devicePixelRatio);
      Object.assign(context, { font: "600 14px sans-serif", fillStyle: "#ffd84d", strokeStyle: "#000b", lineWidth: 4, lineJoin: "round" });
      context.beginPath();
      context.arc(0, 0, 7, 0, 2 * Math.PI);
      context.stroke();
      context.strokeText(index + 1, 10, -8);
      context.fillText(index + 1, 10, -8);
      context.fillRect(-1, -1, 2, 2);
      Object.assign(context, { strokeStyle: context.fillStyle, lineWidth: 2 });
      context.stroke();
      context.restore();
    });
  },
};

on(one("#point-back"), "click", () => {
  spots[clicks.pop()].pop();
  changed();
});
on(one("#points-cancel"), "click", () => close());
on(one("#points-apply"), "click", async () => {
  const rows = spots[0].slice(0, pairs()).map((spot, index) => [...spot, ...spots[1][index]]);
  if (await act(scene.id, "alignment", { points: rows, align: scene.align === "none" ? "auto" : scene.align })) close();
});
