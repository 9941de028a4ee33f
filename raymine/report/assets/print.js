"use strict";

// Lays the page out for paper and back. A browser prints as soon as `beforeprint` returns, so nothing here may wait.

const undoPrinting = [];

// Plotly draws for a width in pixels, which must be that of the paper and not that of the window.
function fitPlots() {
  for (const view of document.querySelectorAll(".js-plotly-plot")) {
    const isFitted = Math.abs(view.querySelector(".main-svg").width.baseVal.value - view.clientWidth) < 1;
    if (view.clientWidth && !isFitted) Plotly.relayout(view, {autosize: true});
  }
}

// Paper does not scroll. A table that is too wide is printed in pieces, each with the columns that name its rows.
function splitTable(table) {
  const room = table.parentElement.clientWidth;
  if (table.offsetWidth <= room + 1) return;
  const header = [...table.rows[0].cells];
  const widths = header.map((cell) => cell.offsetWidth);
  const words = header.findIndex((cell) => cell.classList.contains("number"));
  const sum = (first, end) => widths.slice(first, end).reduce((total, width) => total + width, 0);
  const kept = words > 0 && sum(0, words) < room / 2 ? words : 1;
  for (let first = kept, end; first < widths.length; first = end) {
    for (end = first + 1; end < widths.length && sum(0, kept) + sum(first, end + 1) <= room;) end++;
    const piece = table.cloneNode(true);
    for (const row of piece.rows) {
      [...row.cells].forEach((cell, at) => at < kept || (first <= at && at < end) || cell.remove());
    }
    table.before(piece);
    undoPrinting.push(() => piece.remove());
  }
  table.hidden = true;
  undoPrinting.push(() => table.hidden = false);
}

addEventListener("beforeprint", () => {
  if (document.body.classList.contains("paper")) return;
  document.body.classList.add("paper");
  for (const folded of document.querySelectorAll("details:not([open])")) {
    folded.open = true;
    undoPrinting.push(() => folded.open = false);
  }
  document.querySelectorAll("table").forEach(splitTable);
  for (const card of document.querySelectorAll(".card:has(table, ul)")) {
    card.classList.toggle("long", card.offsetHeight > 450);  // half a sheet
  }
  fitPlots();
  [...undrawn].filter((element) => element.dataset.widget === "chart").forEach(draw);
});

addEventListener("afterprint", () => {
  document.body.classList.remove("paper");
  undoPrinting.splice(0).forEach((undo) => undo());
  fitPlots();
});
