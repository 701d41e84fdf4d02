// Building the page. Text only ever goes in as text, so a file's name cannot become markup.

export const one = (selector, root = document) => root.querySelector(selector);
export const all = (selector, root = document) => [...root.querySelectorAll(selector)];
export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
export const sentence = (text) => text[0].toUpperCase() + text.slice(1);

/** An element. `spec` is its tag and classes, as in "p.quiet"; false children are left out. */
export function element(spec, properties = {}, ...children) {
  const [tag, ...classes] = spec.split(".");
  const made = document.createElement(tag);
  made.classList.add(...classes);
  made.append(...children.flat().filter(Boolean));
  for (const [name, value] of Object.entries(properties)) {
    if (name.includes("-")) made.setAttribute(name, value);
    else made[name] = value;
  }
  return made;
}

let shown = new WeakMap();

/**
 * Fills `parent` from `build()`, unless it already shows `data`. That leaves alone a field that is
 * being typed in. The focus returns to the new element with the same `data-focus`.
 */
export function render(parent, data, build) {
  const signature = JSON.stringify(data ?? null);
  if (shown.get(parent) === signature) return;
  shown.set(parent, signature);
  const focus = parent.contains(document.activeElement) && document.activeElement.dataset.focus;
  parent.replaceChildren(...[build()].flat().filter(Boolean));
  if (focus) all("[data-focus]", parent).find((each) => each.dataset.focus === focus)?.focus({ preventScroll: true });
}

/** Makes every next `render` build afresh, to put back a field whose change was refused. */
export function forgetRendered() {
  shown = new WeakMap();
}

export function message(kind, text) {
  return element(`p.message.${kind}`, {}, text);
}

/** A labelled control, with a line of help beneath. */
export function field(label, control, help) {
  control.dataset.focus = label;
  control.setAttribute("aria-label", label);
  return element("label.field", {}, element("span", {}, label), control, help && element("small", {}, help));
}

/** A list of choices, each a value or a [value, label] pair. */
export function select(choices, value, changed) {
  const options = choices.map((choice) => (Array.isArray(choice) ? new Option(choice[1], choice[0]) : new Option(choice)));
  return element("select", { value, onchange: (event) => changed(event.target.value) }, options);
}

export function checkbox(checked, changed, disabled = false) {
  return element("input", { type: "checkbox", checked, disabled, onchange: (event) => changed(event.target.checked) });
}

/** Shows a task's progress in `parent`. Its button stays the same element, so no click is lost. */
export function renderProgress(parent, task, cancel) {
  render(parent, "progress", () =>
    element(
      "div.progress",
      {},
      element("span"),
      element("progress", { "aria-label": "Progress" }),
      element("button.button", { onclick: cancel }, "Cancel"),
    ),
  );
  one("span", parent).textContent = task.total > 1 ? `${task.stage} ${task.done}/${task.total}` : `${task.stage}…`;
  one("progress", parent).value = task.total ? task.done / task.total : 0;
}

let toastTimer;

/** Shows why something was refused. */
export function toast(text) {
  const box = one("#toast");
  const hide = () => (box.hidden = true);
  one("span", box).textContent = text;
  one("button", box).onclick = hide;
  box.hidden = false;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(hide, 12_000);
}
