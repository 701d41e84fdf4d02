// The link to the server, which holds all the state that matters.
import { all, forgetRendered, one, toast } from "./dom.js";

const RETRY_MILLISECONDS = 2000;
/** Browsers finish a request of a closed tab only up to 64 KB. */
const MOST_KEEPALIVE_BYTES = 60_000;

/** `state` is as describe.py makes it, and `catalog` what there is to choose from. */
export const store = { state: null, catalog: null, sceneId: null };

let listener;
let watching = new AbortController();
let lastPost = Promise.resolve();
let unanswered = 0;

const query = () => `scene=${store.sceneId ?? ""}`;

function receive(state, sceneId) {
  if (sceneId !== store.sceneId || state.revision < store.state?.revision) return;
  store.state = { ...state, sceneId };
  // A state from between two changes would undo the second on the screen for a moment.
  if (!unanswered) listener();
}

function setOnline(online) {
  one("#offline").hidden = online;
  for (const screen of all(".screen")) screen.inert = !online;
}

/** Calls `changed` with every new state from now on. Only `sceneId` is described in full. */
export async function watch(sceneId, changed) {
  watching.abort();
  const { signal } = (watching = new AbortController());
  [store.sceneId, listener] = [sceneId, changed];
  for (let since = ""; !signal.aborted; ) {
    const response = await fetch(`/api/state?${query()}&since=${since}`, { signal }).catch(() => null);
    const state = response?.ok && (await response.json().catch(() => null));
    if (signal.aborted) return;
    setOnline(Boolean(state));
    since = state ? state.revision : "";
    if (state) receive(state, sceneId);
    else await new Promise((resume) => setTimeout(resume, RETRY_MILLISECONDS));
  }
}

/** The JSON at an address, or null if there is none. */
export async function get(address) {
  const response = await fetch(address).catch(() => null);
  return response?.status === 200 ? response.json() : null;
}

/**
 * Asks for a change to a scene, or to all if `sceneId` is null. Changes arrive in order.
 * Resolves to the new state, or to null once the refusal has been shown.
 */
export function act(sceneId, action, fields = {}) {
  const body = JSON.stringify(fields);
  const address = sceneId === null ? `/api/all/${action}` : `/api/scenes/${sceneId}/${action}`;
  const send = async () => {
    const opened = store.sceneId;
    let state = null;
    try {
      const keepalive = body.length < MOST_KEEPALIVE_BYTES;
      const response = await fetch(`${address}?${query()}`, { method: "POST", body, keepalive });
      if (response.ok) state = await response.json();
      else toast(await response.text());
    } catch {
      toast("The studio did not answer, so that last change was not saved.");
    }
    if (state) receive(state, opened);
    else forgetRendered();
    if (!--unanswered) listener();
    return state;
  };
  // Sent at once if it can be, for a tab that is closing runs nothing later.
  lastPost = unanswered++ ? lastPost.then(send) : send();
  return lastPost;
}

addEventListener("beforeunload", (event) => unanswered > 1 && event.preventDefault());
