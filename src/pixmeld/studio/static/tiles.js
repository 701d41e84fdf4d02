// Fetches, keeps and draws the tiles of layers.
//
// A layer is { address, version, size }. Tiles of one address and version never change.
import { store } from "./api.js";
import { toast } from "./dom.js";

/** A megabyte each. */
const MOST_TILES = 320;
/** Of the six connections that a browser makes, one waits for news and one is left for strokes. */
const MOST_FETCHES = 4;
const RETRY_MILLISECONDS = 3000;

/** By address, least lately used first: a bitmap, or null for a tile that could not be had. */
const kept = new Map();
const fetching = new Set();
let wanted = [];
let arrived = () => {};
let lastFault = "";

/** Fetches these tiles in order, in place of those wanted before, calling `then` after each. */
export function want(tiles, then) {
  [wanted, arrived] = [tiles.map((tile) => tile.address), then];
  fetchMore();
}

function fetchMore() {
  for (const address of wanted) {
    if (fetching.size >= MOST_FETCHES) return;
    if (!kept.has(address) && !fetching.has(address)) fetchTile(address);
  }
}

async function fetchTile(address) {
  fetching.add(address);
  let bitmap = null;
  try {
    const response = await fetch(address);
    if (response.status === 200) bitmap = await createImageBitmap(await response.blob());
    else if (response.status === 400) {
      const fault = await response.text();
      if (fault !== lastFault) toast((lastFault = fault));
    }
  } catch {
    // A server that has gone is reported by the watch on its state.
  }
  fetching.delete(address);
  kept.set(address, bitmap);
  if (!bitmap) setTimeout(() => kept.delete(address), RETRY_MILLISECONDS);
  for (const [oldest, old] of kept) {
    if (kept.size <= Math.max(MOST_TILES, 2 * wanted.length)) break;
    old?.close();
    kept.delete(oldest);
  }
  fetchMore();
  arrived();
}

/** The level at which a whole layer is one tile, or as near as its shorter side allows. */
function coarsestLevel({ size }) {
  const whole = Math.ceil(Math.log2(Math.max(...size) / store.catalog.tileSide));
  return Math.max(0, Math.min(whole, Math.floor(Math.log2(Math.min(...size)))));
}

/** The coarsest level that is not enlarged on the screen. */
function levelFor(layer, { scale }) {
  return Math.max(0, Math.min(Math.floor(Math.log2(1 / scale)), coarsestLevel(layer)));
}

/** The tiles of a layer that a canvas shows at `place`, each with its rectangle there. */
export function tilesOf(layer, place, canvas, level = levelFor(layer, place)) {
  const [side, scale] = [store.catalog.tileSide, place.scale * 2 ** level];
  const spans = (length, start, room) => {
    const pixels = length >> level;
    const found = [];
    for (let index = Math.max(0, Math.floor(-start / scale / side)); index * side < pixels; index++) {
      const [from, to] = [index * side, Math.min((index + 1) * side, pixels)].map((at) => Math.round(start + at * scale));
      if (from >= room) break;
      found.push([index, from, to - from]);
    }
    return found;
  };
  const columns = spans(layer.size[0], place.left, canvas.width);
  return spans(layer.size[1], place.top, canvas.height).flatMap(([row, y, height]) =>
    columns.map(([column, x, width]) => ({
      address: `${layer.address}/${level}/${column}/${row}?v=${layer.version}`,
      box: [x, y, width, height],
    })),
  );
}

/** The whole layer at its coarsest, which stands in while finer tiles are on their way. */
export function overviewOf(layer, place, canvas) {
  return tilesOf(layer, place, canvas, coarsestLevel(layer));
}

export function isComplete(layer, place, canvas) {
  return tilesOf(layer, place, canvas).every((tile) => kept.get(tile.address));
}

export function drawLayer(context, layer, place) {
  const level = levelFor(layer, place);
  const levels = [level];
  if (!isComplete(layer, place, context.canvas)) {
    if (level) levels.unshift(level - 1);
    for (let coarser = level + 1; coarser <= coarsestLevel(layer); coarser++) levels.unshift(coarser);
  }
  for (const each of levels) {
    // From 200%, pixels are shown as squares; and at 100% there is nothing to interpolate.
    context.imageSmoothingEnabled = each > 0 || (place.scale < 2 && place.scale !== 1);
    for (const { address, box } of tilesOf(layer, place, context.canvas, each)) {
      const bitmap = kept.get(address);
      if (!bitmap) continue;
      kept.delete(address);
      kept.set(address, bitmap);
      context.drawImage(bitmap, ...box);
    }
  }
}
