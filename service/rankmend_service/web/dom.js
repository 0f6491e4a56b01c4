// Building elements. Children become text nodes, so labels and file names are never parsed as HTML.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  return show(element, children);
}

export function show(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return element;
}

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const card = (title, ...children) => html("section", { class: "card" }, html("h2", {}, title), children);
export const button = (text, onclick, kind) => html("button", { type: "button", class: kind, onclick }, text);
export const problemBox = () => html("p", { class: "problem", role: "alert" });
export const facts = (entries) => html("dl", { class: "facts" }, entries.filter(Boolean).map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value))));

export function select(choices, attributes) {
  return html("select", attributes, choices.map(([value, text]) => html("option", { value }, text ?? value)));
}

export function table(caption, header, rows) {
  const head = header && html("thead", {}, html("tr", {}, header.map((cell) => html("th", { scope: "col" }, cell))));
  const body = html("tbody", {}, rows.map((row) => html("tr", {}, row.map((cell) => html("td", {}, cell)))));
  return html("div", { class: "scroll", tabindex: 0, role: "region", "aria-label": caption }, html("table", {}, head, body));
}

export function number(value, digits = 3) {
  if (value == null) return "";
  const size = Math.abs(value);
  if (size && (size < 1e-4 || size >= 1e12)) return value.toExponential(digits - 1).replace(/\.?0*e/, "e");
  return String(Number(value.toPrecision(Math.max(digits, Math.floor(Math.log10(size || 1)) + 1))));
}

export const count = (value) => value.toLocaleString("en");

// When the control that was used is gone, the keyboard should not start again from the top.
export function keepFocus(target) {
  if (document.activeElement === document.body || !document.activeElement?.checkVisibility()) target.focus({ preventScroll: true });
}

export function reveal(control) {
  control.closest("details")?.setAttribute("open", "");
  control.focus();
}

// For what makes something and leaves the page. Only after a failure can it be done again.
export function once(action) {
  let begun = null;
  return () => {
    begun ??= action().catch((error) => {
      begun = null;
      throw error;
    });
    return begun;
  };
}

// Wraps a handler so that its failure is shown in `box`.
export const guarded = (box, action) => async (...given) => {
  box.textContent = "";
  try {
    await action(...given);
  } catch (error) {
    if (error.name !== "AbortError") box.textContent = error.message;
  }
};
