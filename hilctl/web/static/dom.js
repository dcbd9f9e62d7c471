// Text reaches the page only through these, and never as markup.

export const $ = (id) => document.getElementById(id);

// A number, with the short word after it that may be its unit.
const NUMBER = /([-−+]?\d[\d.,]{0,24}(?:e[-−+]?\d{1,3})?%?(?: [\p{L}/]{1,4}(?![\p{L}\d]))?)/u;

// A browser would break a line inside 1.2e-3.
function unbroken(text) {
  const whole = document.createElement("span");
  text.split(NUMBER).forEach((part, index) => {
    const number = { className: "number", textContent: part };
    whole.append(index % 2 ? Object.assign(document.createElement("span"), number) : part);
  });
  return whole;
}

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children.map((child) => (typeof child === "string" ? unbroken(child) : child)));
  return made;
}

// An element with no text is hidden. Unchanged text is left alone, so that it can be selected.
export function say(id, text, holder = id) {
  if ($(id).textContent !== (text || "")) $(id).replaceChildren(unbroken(text || ""));
  $(holder).hidden = !text;
}

export const capitalized = (text) => text && text[0].toUpperCase() + text.slice(1);

export const figure = (value, digits = 2) => (value == null ? "" : value.toExponential(digits));

export function rounded(value) {
  const short = Number(value.toPrecision(4));
  return short && Math.abs(short) < 1e-3 ? short.toExponential() : String(short);
}
