// The part of legibility.py that runs in the page.

const SLACK = 1; // pixels
const LEADING = 0.18; // the share of a line's box, above and below, that has no ink
const NUMBER = /[-−+]?\d[\d.,]*(?:e[-−+]?\d+)?%?/gi;

function faults() {
  scrollTo(0, 0); // or a sticky header lies over the rest
  const found = [];
  const lines = [];
  for (const node of visibleTexts()) {
    for (const box of boxes(node).map((each) => ink(each, node))) {
      const { clipper, isInView } = clipping(box, node.parentElement);
      if (clipper) found.push(`${quoted(node)} is clipped by ${clipper}`);
      if (isInView) lines.push({ node, box });
    }
    for (const { 0: number, index } of node.data.matchAll(NUMBER)) {
      const tops = boxes(node, index, index + number.length).map((box) => Math.round(box.top));
      if (new Set(tops).size > 1 && !label(node)) found.push(`"${number}" breaks across lines`);
    }
  }
  lines.sort((a, b) => a.box.top - b.box.top);
  lines.forEach((a, index) => {
    for (let next = index + 1; lines[next]?.box.top < a.box.bottom - SLACK; next++) {
      const b = lines[next];
      const shared = Math.min(a.box.right, b.box.right) - Math.max(a.box.left, b.box.left);
      const isOne = (label(a.node) ?? a.node) === (label(b.node) ?? b.node);
      if (shared > SLACK && !isOne) found.push(`${quoted(a.node)} overlaps ${quoted(b.node)}`);
    }
  });
  return [...new Set(found)];
}

function* visibleTexts() {
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  const how = { opacityProperty: true, visibilityProperty: true };
  while (walker.nextNode()) {
    const { data, parentElement: parent } = walker.currentNode;
    const isFolded = parent.matches("details:not([open])");
    const isShown = parent.checkVisibility(how) || getComputedStyle(parent).display === "contents";
    // Plotly measures its labels in an SVG far outside the page.
    if (data.trim() && isShown && !isFolded && !parent.closest("#js-plotly-tester"))
      yield walker.currentNode;
  }
}

// One for each line, without the spaces at the text's ends.
function boxes(node, start = node.data.search(/\S/), end = node.data.trimEnd().length) {
  const range = new Range();
  range.setStart(node, start);
  range.setEnd(node, end);
  return [...range.getClientRects()].filter((box) => box.width && box.height);
}

function ink({ left, right, top, bottom, width, height }, node) {
  const turn = label(node)?.getScreenCTM();
  const isUpright = !turn || Math.abs(turn.a) > Math.abs(turn.b);
  const [x, y] = isUpright ? [0, LEADING * height] : [LEADING * width, 0];
  return { left: left + x, right: right - x, top: top + y, bottom: bottom - y };
}

function clipping(box, element) {
  let [isInView, scrolls] = [true, false];
  for (let each = element; each !== document.body; each = each.parentElement) {
    const { overflowX, overflowY, display } = getComputedStyle(each);
    const isFrame = each instanceof SVGElement ? each.matches("svg") : display !== "inline";
    if (!isFrame || (overflowX === "visible" && overflowY === "visible")) continue;
    const frame = each.getBoundingClientRect();
    const isBeside = box.left < frame.left - SLACK || box.right > frame.right + SLACK;
    const isBeyond = box.top < frame.top - SLACK || box.bottom > frame.bottom + SLACK;
    scrolls ||= ["auto", "scroll"].includes(overflowY);
    if (isBeside || (isBeyond && !scrolls)) return { clipper: named(each), isInView: false };
    isInView &&= !isBeyond;
  }
  const isOutside = box.left < -SLACK || box.right > document.documentElement.clientWidth + SLACK;
  return { clipper: isOutside && "the window", isInView };
}

const label = (node) => node.parentElement.closest("text");
const quoted = (node) => `"${(label(node) ?? node).textContent.trim().slice(0, 60)}"`;
const named = (element) => `<${element.localName}${element.id && ` id=${element.id}`}>`;
