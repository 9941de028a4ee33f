"use strict";

// By name, what draws an element with that `data-widget` from the data inside it.
const widgets = {};

const AXIS = {
  automargin: true, gridcolor: "#e9edf1", linecolor: "#b9c2cc", zerolinecolor: "#b9c2cc", exponentformat: "B",
  minexponent: 4, separatethousands: true, hoverformat: ",.5~r", title: {standoff: 8, font: {size: 12}},
};
const TEMPLATE = {
  layout: {
    font: {family: getComputedStyle(document.body).fontFamily, size: 12, color: "#3b4654"},
    margin: {l: 56, r: 12, t: 30, b: 42},
    xaxis: {...AXIS, showgrid: false, showline: true, ticks: "outside", tickcolor: "#b9c2cc", zeroline: false},
    yaxis: AXIS,
    legend: {orientation: "h", x: 0, y: 1.01, yanchor: "bottom", traceorder: "normal"},
    hoverlabel: {namelength: -1},
    modebar: {orientation: "v"},
  },
};

// Plotly's own choice of buttons has one that uploads the chart, and a mine's figures are confidential.
function plot(element, {data, layout}) {
  const tools = layout.scene ? ["toImage", "resetCameraDefault3d"] : ["toImage", "resetViews"];
  const config = {responsive: true, displaylogo: false, showSendToCloud: false, modeBarButtons: [tools]};
  if (layout.height) element.style.height = `${layout.height}px`;
  return Plotly.react(element, data, {...layout, height: undefined, template: TEMPLATE}, config);
}

widgets.chart = (card, figures) => {
  const choice = card.querySelector("select");
  const draw = () => plot(card.querySelector(".plot"), figures[choice ? choice.selectedIndex : 0]);
  choice?.addEventListener("change", draw);
  return draw();
};

const undrawn = new Set(document.querySelectorAll("[data-widget]"));

function draw(element) {
  undrawn.delete(element);
  return widgets[element.dataset.widget](element, JSON.parse(element.querySelector("script").textContent));
}

// What is in view is drawn first, and the rest one by one, so that the page answers at once.
async function start() {
  const listWaiting = () => [...undrawn].filter((element) => !element.classList.contains("paper-only"));
  const isInView = (element) => {
    const box = element.getBoundingClientRect();
    return box.bottom > 0 && box.top < innerHeight;
  };
  for (let waiting; (waiting = listWaiting()).length;) {
    const next = waiting.find(isInView);
    if (!next) document.body.dataset.state = "open";
    await draw(next ?? waiting[0]);
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.state = "drawn";
}
