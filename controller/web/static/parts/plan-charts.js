// The plan after the recent past, in charts that share one time axis.

import { zoneOffset } from "../base/clock.js";
import { h } from "../base/dom.js";
import { named } from "../base/state.js";
import { digits, system, unitOf } from "../base/units.js";
import { axis, chart, FAINT, INK, legend, literal, pen, SHADE } from "./chart.js";
import { clockTime, weekday } from "./plan-words.js";
import { timeTicks } from "./time-axis.js";

const REAL = { color: INK, width: 1.8 };
const PLANNED = { color: pen(1).color, width: 2.2 };
const FORECAST = { color: pen(2).color, width: 1.5, dash: "dot" };
const LIMIT = { color: FAINT, width: 1, dash: "dash" };
const UNSURE = `${FORECAST.color}38`;
const GUESSED = "rgba(123, 31, 143, 0.22)";
const PAST = "rgba(0, 0, 0, 0.045)";
const LANE = 34; // px

/** The signals of the history that the charts show. */
export function pastSignals(station, { price, tanks, groups }) {
  return [
    ...(price ? ["service.price"] : []),
    ...Object.keys(tanks).map((name) => `${name}.level`),
    ...Object.keys(groups).map((name) => `${name}.flow`),
    ...Object.values(groups).flatMap(({ machines }) =>
      Object.keys(machines).map((name) => `${name}.running`),
    ),
  ].filter((name) => named(station.signals, name));
}

/** `past` is the history, if it has come; `span` is its `start` and the present, in ms. */
export function planCharts(station, plan, past, span) {
  const edges = plan.edges.map(Date.parse);
  const scene = { station, plan, past, edges, ...span };
  const several = Object.keys(plan.loads).length > 1;
  const parts = [
    plan.price && prices(scene),
    ...Object.entries(plan.tanks).map(([name, tank]) => levels(scene, name, tank)),
    ...Object.values(plan.loads).map((load) => flows(scene, load, several)),
    machines(scene),
  ];
  return parts.filter(Boolean).map(({ title, quantity, keys, ...drawing }) => {
    const heading = quantity ? `${title} (${unitOf(quantity).unit})` : title;
    return h(
      "div.trend",
      { key: title },
      h("div.trend-head", h("h3", heading), legend(keys.filter(Boolean))),
      chart({
        label: heading,
        versions: [plan, past, span.now, system, innerWidth],
        figure: () => figure(scene, drawing),
      }),
    );
  });
}

function figure({ station, edges, start, now }, { height, traces, shapes = [], yaxis, notes }) {
  const end = edges.at(-1);
  const ticks = timeTicks(start, end, zoneOffset(station), Math.max(innerWidth / 85, 4));
  const upright = { yref: "paper", y0: 0, y1: 1 };
  return {
    data: traces().filter(Boolean),
    layout: {
      height,
      margin: { l: 46, r: 8, t: 4, b: 36 }, // fixed, or the charts would not line up
      showlegend: false,
      dragmode: false,
      xaxis: axis({
        type: "linear",
        range: [start, end],
        automargin: false,
        fixedrange: true,
        tickangle: 0,
        tickvals: ticks.tickvals,
        ticktext: ticks.ticktext.map((text) => text.replace(/\d{4}-\d\d-\d\d/, weekday)),
      }),
      yaxis: axis({ automargin: false, fixedrange: true, exponentformat: "none", ...yaxis }),
      shapes: [
        shaded({ ...upright, x0: start, x1: now }, PAST),
        ...shapes,
        { ...upright, type: "line", x0: now, x1: now, line: { width: 1, color: INK } },
      ],
      annotations: notes ?? [],
    },
  };
}

const shaded = (place, fillcolor) => ({
  ...place,
  type: "rect",
  fillcolor,
  line: { width: 0 },
  layer: "below",
});

function line(station, name, quantity, times, values, style) {
  const { unit, scale } = unitOf(quantity);
  const y = values.map((value) => (value === null ? null : value / scale));
  const hover = (value, n) =>
    value !== null &&
    [name, `${digits(value)} ${unit}`, clockTime(station, times[n])].map(literal).join("<br>");
  return {
    x: times.map(Date.parse),
    y,
    name: literal(name),
    mode: "lines",
    line: style,
    hovertext: y.map(hover),
    hoverinfo: "text",
  };
}

function stairs({ station, plan }, name, quantity, values, style) {
  const held = [...values, values.at(-1)];
  return line(station, name, quantity, plan.edges, held, { ...style, shape: "hv" });
}

function history({ station, past }, signal, style = REAL) {
  const trend = named(past?.signals, signal);
  return trend && line(station, signal, signal, trend.time, trend.mean, style);
}

/** The stretches `[from, to]` in which a step passes a test. */
function spans(edges, values, test) {
  const found = [];
  values.forEach((value, n) => {
    if (!test(value)) return;
    if (n === 0 || !test(values[n - 1])) found.push([edges[n]]);
    found.at(-1)[1] = edges[n + 1];
  });
  return found;
}

function prices(scene) {
  const { plan, edges } = scene;
  const guessed = spans(edges, plan.price_guessed, Boolean);
  return {
    title: "Price",
    quantity: "price",
    height: 130,
    keys: [
      { name: "So far", line: REAL },
      { name: "Ahead", line: PLANNED },
      guessed.length > 0 && { name: "A fallback, for a missing price", fill: GUESSED },
    ],
    traces: () => [
      history(scene, "service.price"),
      stairs(scene, "Price", "price", plan.price, PLANNED),
    ],
    shapes: guessed.map(([x0, x1]) => shaded({ yref: "paper", y0: 0, y1: 1, x0, x1 }, GUESSED)),
    yaxis: { rangemode: "tozero", zeroline: true },
  };
}

function levels(scene, name, { level, range, limits }) {
  const { station, plan, past, edges } = scene;
  const { scale } = unitOf("level");
  const seen = named(past?.signals, `${name}.level`)?.mean.filter((one) => one !== null) ?? [];
  const all = [...level, ...seen, limits.low, limits.high].map((one) => one / scale);
  const [low, high] = [Math.min(...all), Math.max(...all)];
  const across = (y) => ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: LIMIT });
  const aim = { x0: edges[0], x1: edges.at(-1), y0: range.low / scale, y1: range.high / scale };
  return {
    title: `Level of ${name}`,
    quantity: "level",
    height: 200,
    keys: [
      named(station.signals, `${name}.level`) && { name: "So far", line: REAL },
      { name: "Plan", line: PLANNED },
      { name: "Its range", fill: SHADE },
      { name: "The tank's limits", line: LIMIT },
    ],
    traces: () => [
      history(scene, `${name}.level`),
      line(station, "Plan", "level", plan.edges, level, PLANNED),
    ],
    shapes: [shaded(aim, SHADE), across(limits.low / scale), across(limits.high / scale)],
    yaxis: { range: [low - 0.06 * (high - low), high + 0.06 * (high - low)] },
  };
}

function flows(scene, { kind, tanks, groups, mean, low, high }, several) {
  const { plan } = scene;
  const dashed = (style, n) => ({ ...style, dash: pen(n).dash });
  const of = (name) => (groups.length > 1 ? ` of ${name}` : "");
  const bound = (name, values) => stairs(scene, name, "flow", values, { width: 0 });
  return {
    title: several ? `Flow at ${tanks.join(", ")}` : "Flow",
    quantity: "flow",
    height: 170,
    keys: [
      ...groups.flatMap((name, n) => [
        { name: of(name) ? `${name} so far` : "So far", line: dashed(REAL, n) },
        { name: `Plan${of(name)}`, line: dashed(PLANNED, n) },
      ]),
      { name: `Forecast ${kind}, and its 80 % band`, line: FORECAST, fill: UNSURE },
    ],
    traces: () => [
      bound("Forecast, low", low),
      { ...bound("Forecast, high", high), fill: "tonexty", fillcolor: UNSURE },
      stairs(scene, `Forecast ${kind}`, "flow", mean, FORECAST),
      ...groups.flatMap((name, n) => [
        history(scene, `${name}.flow`, dashed(REAL, n)),
        stairs(scene, `Plan${of(name)}`, "flow", plan.groups[name].flow, dashed(PLANNED, n)),
      ]),
    ],
    yaxis: { rangemode: "tozero" },
  };
}

/** A lane for each, under its name, which could be too long for a margin. */
function machines({ station, plan, past, edges, now }) {
  const lanes = Object.values(plan.groups).flatMap((group) => Object.entries(group.machines));
  const bars = (found, lane, color) => ({
    type: "bar",
    orientation: "h",
    base: found.map(([from]) => from),
    x: found.map(([from, to]) => to - from),
    y: found.map(() => lane + 0.72),
    width: 0.4,
    offset: -0.2,
    marker: { color },
    hoverinfo: "skip",
  });
  const ran = (name) => {
    const { time = [], mean = [] } = named(past?.signals, `${name}.running`) ?? {};
    return spans([...time.map(Date.parse), now], mean, (share) => share >= 0.5);
  };
  const speeds = (name, hertz, lane) => ({
    x: hertz.map((_, n) => (edges[n] + edges[n + 1]) / 2),
    y: hertz.map((one) => (one ? lane + 0.72 : null)),
    mode: "markers",
    marker: { opacity: 0 },
    hovertext: hertz.map((one, n) =>
      [name, `${digits(one)} Hz`, clockTime(station, plan.edges[n])].map(literal).join("<br>"),
    ),
    hoverinfo: "text",
  });
  return {
    title: "Machines",
    height: 40 + LANE * lanes.length,
    keys: [
      { name: "So far", fill: REAL.color },
      { name: "Plan", fill: PLANNED.color },
    ],
    traces: () =>
      lanes.flatMap(([name, hertz], lane) => [
        bars(spans(edges, hertz, Boolean), lane, PLANNED.color),
        bars(ran(name), lane, REAL.color),
        speeds(name, hertz, lane),
      ]),
    notes: lanes.map(([name], lane) => ({
      text: literal(name),
      xref: "paper",
      x: 0,
      y: lane + 0.28,
      xanchor: "left",
      showarrow: false,
    })),
    yaxis: { range: [lanes.length, 0], dtick: 1, showticklabels: false },
  };
}
