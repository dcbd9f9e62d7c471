// Text reaches the page only through these, and never as markup.

export const $ = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

// An element with no text is hidden. Unchanged text is left alone, so that it can be selected.
export function say(id, text, holder = id) {
  if ($(id).textContent !== (text || "")) $(id).textContent = text || "";
  $(holder).hidden = !text;
}

export const capitalized = (text) => text && text[0].toUpperCase() + text.slice(1);

export const figure = (value, digits = 2) => (value == null ? "" : value.toExponential(digits));

export function rounded(value) {
  const short = Number(value.toPrecision(4));
  return short && Math.abs(short) < 1e-3 ? short.toExponential() : String(short);
}
