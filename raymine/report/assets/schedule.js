"use strict";

// A mine's schedule as the pit in three dimensions, as benches and as sections. `schedule.py` packs the grid.

const VIRIDIS = ["#440154", "#46327e", "#365c8d", "#277f8e", "#1fa187", "#4ac16d", "#a0da39", "#fde725"];
const GROUND = "#d9dcdf";

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function choice(parent, ariaLabel, names) {
  const select = add(parent, "select", {ariaLabel, hidden: names.length < 2});
  names.forEach((name) => add(select, "option", {textContent: name}));
  return select;
}

// A card with a plot and a slider. `draw(value)` gives the figure, the slider's reading and a note.
function sliderCard(parent, title, name, className, draw) {
  const card = add(parent, "figure", {className: `card ${className}`});
  const heading = add(card, "div", {className: "heading"});
  const headline = add(heading, "h3");
  const label = add(card, "label");
  const prompt = label.appendChild(new Text());
  const [slider, reading] = [add(label, "input", {type: "range"}), add(label, "output")];
  const [view, caption] = [add(card, "div", {className: "plot"}), add(card, "figcaption", {className: "note"})];
  const redraw = () => {
    const {figure, text, note, grid} = draw(slider.valueAsNumber);
    headline.textContent = `${grid.name}: ${title}`;
    prompt.data = name.replace("period", grid.unit.toLowerCase());
    reading.value = text;
    caption.textContent = note;
    return plot(view, figure);
  };
  slider.addEventListener("input", redraw);
  const reset = (min, max, value) => {
    Object.assign(slider, {min, max, value});
    return redraw();
  };
  return {card, heading, reset};
}

async function unpack(mine) {
  const bytes = Uint8Array.from(atob(mine.cells), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const cells = new Uint16Array(await new Response(stream).arrayBuffer());
  const [nx, ny] = mine.count;
  const at = (x, y, z) => cells[(z * ny + y) * nx + x];
  const mined = mine.count.map((count) => new Array(count).fill(0));  // blocks in each slice along each axis
  cells.forEach((period, cell) => {
    if (!period || period > mine.periods) return;
    mined[0][cell % nx]++;
    mined[1][Math.floor(cell / nx) % ny]++;
    mined[2][Math.floor(cell / nx / ny)]++;
  });
  const floor = Math.max(0, mined[2].findIndex(Boolean) - 2);
  const extent = mine.count.map((count, axis) => (count - (axis === 2 ? floor : 0)) * mine.size[axis]);
  const stretch = Math.max(1, Math.round(0.2 * Math.max(extent[0], extent[1]) / extent[2]));
  const place = (axis, cell) => mine.origin[axis] + cell * mine.size[axis];
  return {...mine, at, mined, floor, extent, stretch, place};
}

// Period 0 is unmined ground.
function periodColours(grid) {
  const edge = 1 / (grid.last + 1);
  const ramp = VIRIDIS.map((shade, at) => [Math.min(1, edge + (1 - edge) * at / (VIRIDIS.length - 1)), shade]);
  ramp.at(-1)[0] = 1;
  const step = Math.ceil(grid.last / 10);
  const tickvals = [0, ...Array.from({length: Math.floor(grid.last / step)}, (_, at) => (at + 1) * step)];
  const ticktext = tickvals.map((period) => period || "unmined");
  const colorbar = {title: {text: grid.unit}, thickness: 12, outlinewidth: 0, tickvals, ticktext};
  return {colorscale: [[0, GROUND], [edge, GROUND], ...ramp], cmin: -0.5, cmax: grid.last + 0.5, colorbar};
}

function notes(grid, isUpright) {
  const stretched = isUpright && grid.stretch > 1 ? `Heights are stretched ${grid.stretch} times. ` : "";
  return stretched + (grid.step > 1 ? `One column of blocks in ${grid.step} is drawn each way.` : "");
}

// The cells at one place along `axis`.
function slice(grid, axis, cut) {
  const [across, up] = [0, 1, 2].filter((other) => other !== axis);
  const first = up === 2 ? grid.floor : 0;
  const z = Array.from({length: grid.count[up] - first}, (_, row) =>
    Array.from({length: grid.count[across]}, (_, column) => {
      const period = grid.at(...Object.assign([], {[axis]: cut, [across]: column, [up]: first + row}));
      return period ? period % (grid.periods + 1) : null;
    }));
  const cells = {
    type: "heatmap", z, coloraxis: "coloraxis", hoverongaps: false,
    x0: grid.place(across, 0), dx: grid.size[across], y0: grid.place(up, first), dy: grid.size[up],
    text: z.map((row) => row.map((period) => period ? `${grid.unit} ${period}` : "Unmined")),
    hovertemplate: "%{text} at %{x}, %{y}<extra></extra>",
  };
  const along = (own) => ({
    title: {text: grid.titles[own]}, constrain: "domain", showgrid: false, zeroline: false, tickformat: ",~f",
    hoverformat: ",~f",
  });
  const yaxis = {...along(up), scaleanchor: "x", scaleratio: up === 2 ? grid.stretch : 1};
  const layout = {xaxis: along(across), yaxis, coloraxis: periodColours(grid), height: 400, margin: {t: 12}};
  layout.uirevision = `${axis} ${grid.origin} ${grid.count}`;  // the zoom stays while the slider moves
  const text = grid.place(axis, cut).toLocaleString("en");
  return {figure: {data: [cells], layout}, text, note: notes(grid, up === 2), grid};
}

// For each column at the end of a period: the level of the ground, and the period in which it was last lowered.
function ground(grid, end) {
  const [nx, ny, nz] = grid.count;
  return Array.from({length: ny}, (_, y) => Array.from({length: nx}, (_, x) => {
    let column = null;
    for (let z = nz - 1; z >= 0; z--) {
      const period = grid.at(x, y, z);
      if (period > end) return {level: z + 1, period: column?.period ?? 0};
      if (period) column = {level: z, period};
    }
    return column;
  }));
}

function pit(grid, end) {
  const mesh = {x: [], y: [], z: [], i: [], j: [], k: [], intensity: []};
  const face = (period, ...corners) => {
    const first = mesh.x.length;
    corners.forEach((corner) => [..."xyz"].forEach((name, axis) => mesh[name].push(grid.place(axis, corner[axis] - 0.5))));
    mesh.i.push(first, first);
    mesh.j.push(first + 1, first + 2);
    mesh.k.push(first + 2, first + 3);
    mesh.intensity.push(period, period);
  };
  const columns = ground(grid, end);
  const lowest = columns.flat().reduce((least, column) => Math.min(least, column?.level ?? least), grid.floor);
  const outside = {level: lowest, period: 0};  // walls down to it make the ground a solid, and the pit a hole in it
  const wall = (one, other, [x0, y0], [x1, y1]) => {
    const [low, high] = [one ?? outside, other ?? outside].sort((a, b) => a.level - b.level);
    if (low.level === high.level) return;
    face(low.period, [x0, y0, low.level], [x1, y1, low.level], [x1, y1, high.level], [x0, y0, high.level]);
  };
  columns.forEach((row, y) => {
    let start = 0;  // of a run of like columns, which share one face
    row.forEach((column, x) => {
      const next = row[x + 1];
      wall(column, next, [x + 1, y], [x + 1, y + 1]);
      wall(column, columns[y + 1]?.[x], [x, y + 1], [x + 1, y + 1]);
      if (!x) wall(column, null, [0, y], [0, y + 1]);
      if (!y) wall(column, null, [x, 0], [x + 1, 0]);
      if (column) {
        const {level, period} = column;
        if (next?.level === level && next.period === period) return;
        face(period, [start, y, level], [x + 1, y, level], [x + 1, y + 1, level], [start, y + 1, level]);
      }
      start = x + 1;
    });
  });
  const lighting = {ambient: 0.7, diffuse: 0.36, specular: 0, fresnel: 0, facenormalsepsilon: 0, vertexnormalsepsilon: 0};
  const style = {type: "mesh3d", intensitymode: "cell", flatshading: true, lighting, hoverinfo: "skip"};
  const along = (axis, first) => ({
    title: {text: grid.titles[axis], font: {size: 11}}, tickfont: {size: 10}, tickformat: ",~f", nticks: axis === 2 ? 4 : 6,
    range: [grid.place(axis, first - 0.7), grid.place(axis, grid.count[axis] - 0.3)], showspikes: false,
  });
  const height = (grid.count[2] - lowest) * grid.size[2] * grid.stretch;
  const scale = 2.2 / Math.hypot(grid.extent[0], grid.extent[1], 2 * height);
  const scene = {
    xaxis: along(0, 0), yaxis: along(1, 0), zaxis: along(2, lowest), hovermode: false,
    aspectratio: {x: grid.extent[0] * scale, y: grid.extent[1] * scale, z: height * scale},
    camera: {eye: {x: 0.85, y: -1.8, z: 1.45}, center: {x: 0, y: 0, z: -0.25}},
  };
  const layout = {scene, height: 540, margin: {l: 0, r: 0, t: 0, b: 0}, uirevision: "kept"};
  const note = `The ground has the colour of the ${grid.unit.toLowerCase()} in which it was last lowered. Drag to turn it. ${notes(grid, true)}`;
  return {figure: {data: [{...mesh, ...style, ...periodColours(grid)}], layout}, text: `${end} of ${grid.periods}`, note, grid};
}

widgets.schedule = (element, mines) => {
  let grid;
  const whole = sliderCard(element, "the pit", "End of period", "wide", (end) => pit(grid, end));
  const benches = sliderCard(element, "benches", "Level", "", (cut) => slice(grid, 2, cut));
  const sections = sliderCard(element, "sections", "Position", "", (cut) => slice(grid, sectionAxis(), cut));
  const mine = choice(whole.heading, "Mine", mines.map((each) => each.name));
  const direction = choice(sections.heading, "Direction", ["Along x", "Along y"]);
  const sectionAxis = () => 1 - direction.selectedIndex;
  const busiest = (axis) => grid.mined[axis].indexOf(Math.max(...grid.mined[axis]));
  const cutAnew = () => sections.reset(0, grid.count[sectionAxis()] - 1, busiest(sectionAxis()));
  const show = async () => {
    grid = await unpack(mines[mine.selectedIndex]);
    await Promise.all([benches.reset(grid.floor, grid.count[2] - 1, busiest(2)), cutAnew()]);
    await whole.reset(0, grid.periods, grid.last);
  };
  // A slice that the reader has picked is printed too. The pit never is, since WebGL comes out blank on paper.
  for (const {card} of [benches, sections]) card.addEventListener("input", () => card.classList.add("chosen"));
  mine.addEventListener("change", show);
  direction.addEventListener("change", cutAnew);
  return show();
};
