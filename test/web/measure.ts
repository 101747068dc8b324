// Measures the layout of what a page shows.

/** Runs in the page. Describes each thing that overflows its card or its pane, or is cut where it must be whole. */
function findFaults() {
  const faults = [];
  const name = (element) => `<${element.localName} class="${element.classList}"> ${element.textContent.slice(0, 40)}`;
  const box = (element) => element.getBoundingClientRect();
  const isShown = (element) => element.checkVisibility() && box(element).width > 1.5;
  const all = (selector, within = document) => [...within.querySelectorAll(selector)].filter(isShown);
  const isBeside = (inner, outer) => inner.left < outer.left - 1 || inner.right > outer.right + 1;
  const isOutside = (inner, outer) =>
    isBeside(inner, outer) || inner.top < outer.top - 1 || inner.bottom > outer.bottom + 1;
  const isCut = (element) =>
    element.scrollWidth > element.clientWidth + 1 || element.scrollHeight > element.clientHeight + 2;

  for (const card of all(".node")) {
    if (isCut(card)) faults.push(`${name(card)} holds more than fits`);
    for (const part of all(".title, .since, .badge, .by, .by > *, .who, time", card))
      if (isOutside(box(part), box(card))) faults.push(`${name(part)} overflows its card`);
    for (const part of all(".who, .signed, .badge:is(.accent, .green, .violet, .amber, .rose) span", card))
      if (isCut(part)) faults.push(`${name(part)} is cut`);
  }
  for (const part of all("h1, .details .badge span, .sidebar .name, .sidebar .by"))
    if (isCut(part)) faults.push(`${name(part)} is cut`);

  // Only the graph pans sideways. Other text may end in an ellipsis, but never runs out of its pane or the window.
  for (const element of all("main *, .sidebar *, dialog, dialog *")) {
    if (element.closest(".frame, svg, .screen")) continue;
    let pane = element.parentElement;
    while (pane !== document.body && getComputedStyle(pane).overflowX === "visible") pane = pane.parentElement;
    if (getComputedStyle(pane).textOverflow !== "ellipsis" && isBeside(box(element), box(pane)))
      faults.push(`${name(element)} overflows ${name(pane)}`);
  }
  return faults;
}

export async function layoutFaults(page) {
  await page.evaluate(() => document.fonts.ready);
  return page.evaluate(findFaults);
}

/** Whether all of an element shows: it is in the window, and nothing covers or clips the middle of any of its sides. */
export const isInSight = (locator) =>
  locator.evaluate((element) => {
    const { left, right, top, bottom } = element.getBoundingClientRect();
    const [x, y] = [(left + right) / 2, (top + bottom) / 2];
    return [
      [left + 2, y],
      [right - 2, y],
      [x, top + 2],
      [x, bottom - 2],
    ].every((point) => element.contains(document.elementFromPoint(...point)));
  });
