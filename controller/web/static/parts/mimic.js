// Draws the service's layout of a station, with its live values.

import { reading, stationPath } from "../base/api.js";
import { h } from "../base/dom.js";
import { changed, named } from "../base/state.js";
import { amount, quantityOf } from "../base/units.js";
import { priorityShape, pumpShape } from "./marks.js";
import { panel, pending } from "./panel.js";
import { gaugeShape, valueText } from "./values.js";
import { isUnacknowledged, machineMode, machineState, worstAlarm } from "./words.js";

const LINE = 16; // as in the layout
const READING = 30;
const [SMALLEST, LARGEST] = [0.68, 1.2]; // scales at which it is fitted to its panel
const SCROLLED = 0.9; // the scale of one that does not fit
const TALL = 480; // px of one that is never enlarged
const PREFIXES = { inflow: "in ", demand: "out ", head: "head " };
const ruler = document.createElement("canvas").getContext("2d");
let whole = false; // shrunk to fit, however small

export const mimicLayout = (station) => reading(`mimic ${station.id}`, stationPath("mimic"));

export function mimicPanel(station) {
  const slot = mimicLayout(station);
  if (!slot.data) return panel("Plant", { class: "plant" }, pending(slot));
  const { width, height, symbols } = slot.data;
  const tooWide = width * SMALLEST > document.documentElement.clientWidth - 56;
  const toggle = () => {
    whole = !whole;
    changed();
  };
  const least = tooWide && !whole ? SCROLLED : 0;
  const most = height > TALL ? 1 : LARGEST;
  const style = `min-width: ${width * least}px; max-width: ${width * most}px`;
  return panel(
    "Plant",
    {
      class: "plant",
      tools: tooWide && [
        !whole && h("span.faint", "Scroll sideways, or"),
        h("button", { "aria-pressed": whole, onclick: toggle }, "Show all"),
      ],
    },
    h(
      "div.scroller",
      { tabindex: tooWide ? 0 : null, role: "group", "aria-label": "Mimic diagram" },
      h(
        "svg.mimic",
        { viewBox: `0 0 ${width} ${height}`, style },
        pipework(station, slot.data),
        symbols.map((symbol) => equipment(station, symbol)),
      ),
    ),
  );
}

/** Each node's pipes have a margin, which breaks those that they cross. */
function pipework(station, { symbols, legs }) {
  const byNode = new Map();
  for (const leg of legs) byNode.set(leg.node, [...(byNode.get(leg.node) ?? []), leg]);
  const path = (some) => some.map(({ points }) => `M${points.join("L")}`).join("");
  const still = stillLinks(station, symbols, byNode);
  const idle = ({ link }) => still.has(link);
  return [...byNode.values()].map((own) =>
    h(
      "g.pipes",
      h("path.margin", { d: path(own) }),
      h("path.idle", { d: path(own.filter(idle)) }),
      h("path", { d: path(own.filter((leg) => !idle(leg))) }),
    ),
  );
}

/** The pumps that stand, and the links that lead only to them. */
function stillLinks({ machines }, symbols, byNode) {
  const still = new Set(Object.keys(machines).filter((name) => machines[name].state === "stopped"));
  const plain = symbols.filter(
    ({ kind, inflow, demand }) => kind === "junction" && !inflow && !demand,
  );
  for (const { name } of [...plain, ...[...plain].reverse()]) {
    const open = (byNode.get(name) ?? []).filter(({ link }) => !still.has(link));
    if (open.length === 1 && !named(machines, open[0].link)) still.add(open[0].link);
  }
  return still;
}

function equipment(station, symbol) {
  const { name, kind, x, y, body, label, lines } = symbol;
  const worst = worstAlarm(station, name);
  const flip = symbol.backwards ? " scale(-1 1)" : "";
  const badge = { tank: [x + 32, body.top + 8], pump: [body.left, y - 16] }[kind] ?? [
    body.left - 12,
    y,
  ];
  return h(
    "g.equipment",
    { class: kind, "data-name": name },
    h("title", `${name} (${kind})`, worst && `, ${worst.priority} alarm: ${worst.text}`),
    h("g", { transform: `translate(${x} ${y})${flip}` }, SHAPES[kind](symbol, station)),
    lines.map((line, n) => text("name", symbol, label, LINE * n, line)),
    kind === "pump" ? pumpReadout(station, symbol) : readout(station, symbol),
    worst &&
      h(
        "g",
        { transform: `translate(${badge})` },
        priorityShape(worst.priority, isUnacknowledged(worst)),
      ),
  );
}

/** A line of text in a box, squeezed if this browser's font would make it spill. */
function text(style, { kind }, box, down, words) {
  ruler.font = `${style.startsWith("name") ? "" : "bold "}13px system-ui, sans-serif`;
  const squeezed = ruler.measureText(words).width > box.width;
  const x = box.left + (kind === "pump" ? 0 : box.width / 2);
  const fit = squeezed ? { textLength: box.width, lengthAdjust: "spacingAndGlyphs" } : {};
  return h("text", { class: style, x, y: box.top + down + 12, ...fit }, words);
}

/** What lies behind a value that the twin gives in place of a dead sensor. */
const plate = ({ left, top, width }, down, height) =>
  h("rect.stand-in", { x: left - 2, y: top + down - 1, width: width + 4, height, rx: 3 });

function readout(station, symbol) {
  const box = symbol.readout;
  return symbol.signals.map((name, n) => {
    const signal = named(station.signals, name);
    const { text: words, flag, standIn } = valueText(name, signal);
    const line = `${PREFIXES[quantityOf(name)] ?? ""}${words} ${flag}`.trim();
    const bar = {
      x: box.left + 10,
      y: box.top + READING * n + 19,
      width: box.width - 20,
      height: 6,
    };
    return h(
      "g",
      standIn && plate(box, READING * n, READING),
      text(`value ${standIn ? "stand-in" : flag}`, symbol, box, READING * n, line),
      standIn
        ? text("tag stand-in", symbol, box, READING * n + 14, "STAND-IN")
        : signal?.band && gaugeShape(signal, bar),
    );
  });
}

function pumpReadout(station, symbol) {
  const machine = named(station.machines, symbol.name);
  if (!machine) return null;
  const { shape, word } = machineState(machine);
  const mode = machineMode(machine);
  const sensor = named(station.signals, `${symbol.name}.power`);
  const standIn = sensor?.stand_in;
  const power = `${machine.power_estimated ? "≈" : ""}${amount(standIn ? sensor.value : machine.power, "power")}`;
  const speed = machine.drive ? `${amount(machine.frequency, "frequency")} · ` : "";
  const duty = standIn ? `${power} STAND-IN` : speed + power;
  return [
    text(`state ${shape}`, symbol, symbol.readout, 0, mode === "Auto" ? word : `${word} · ${mode}`),
    machine.frequency > 0 && [
      standIn && plate(symbol.readout, LINE + 1, LINE + 1),
      text(`value duty ${standIn ? "stand-in" : ""}`, symbol, symbol.readout, LINE + 1, duty),
    ],
  ];
}

const arrow = (x, y) => h("path.arrow", { d: `M${x} ${y - 1.5}h8v-4l8 5.5l-8 5.5v-4h-8Z` });

function tank({ name, scale, inflow, demand }, station) {
  const [half, top, bottom] = [30, -34, 34];
  const share = (level) =>
    Math.min(Math.max((level - scale.empty) / (scale.full - scale.empty), 0), 1);
  const at = (level) => (bottom - share(level) * (bottom - top)).toFixed(1);
  const level = named(station.signals, `${name}.level`);
  const known = level && level.value !== null && level.quality !== "bad";
  const group = Object.values(station.groups).find(({ hold }) => hold === `${name}.level`);
  return [
    h("rect.hollow", { x: -half, y: top, width: 2 * half, height: bottom - top }),
    known &&
      h("rect.water", {
        class: level.stand_in && "estimated",
        x: -half,
        y: at(level.value),
        width: 2 * half,
        height: bottom - at(level.value),
      }),
    !known && h("text.unmeasured", { y: 5 }, "?"),
    [scale.min_level, scale.max_level].map((limit) =>
      h("path.limit", { d: `M${-half} ${at(limit)}h10m40 0h10` }),
    ),
    group &&
      h("path.setpoint", {
        d: `M${-half} ${at(group.planned_level ?? group.base_setpoint)}H${half}`,
      }),
    h("path.wall", { d: `M${-half} ${top}V${bottom}H${half}V${top}` }),
    inflow && arrow(-48, -24),
    demand && arrow(32, 26),
  ];
}

function junction({ inflow, demand }) {
  if (demand) return h("path.solid", { d: "M-13 13V-3L0-14L13-3V13H4V3H-4V13Z" });
  if (inflow) return [h("circle.solid", { r: 13 }), h("path.wall", { d: "M-6 0H6M0-6V6" })];
  return h("circle.dot", { r: 5 });
}

const checkValve = (x) => h("path.wall", { d: `M${x}-8V8` });

function pipe({ name, check_valve: checked, backwards }, station) {
  const flow = named(station.signals, `${name}.flow`)?.value;
  const against = !checked && (flow ? flow < 0 : backwards); // with no meter, as laid out
  const d = against ? "M6-7L-7 0L6 7Z" : "M-6-7L7 0L-6 7Z";
  return [h(checked ? "path.solid" : "path.dot", { d }), checked && checkValve(7)];
}

const SHAPES = {
  tank,
  junction,
  pipe,
  reservoir: () => [
    h("path.hollow", { d: "M-31-18L-23 18H23L31-18Z" }),
    h("path.water", { d: "M-29-9L-23 18H23L29-9Z" }),
    h("path.wall", { d: "M-31-18L-23 18H23L31-18" }),
  ],
  valve: ({ check_valve: checked }) => [
    h("path.solid", { d: "M-10-7L10 7V-7L-10 7Z" }),
    checked && checkValve(12),
  ],
  pump: ({ name }, { machines }) =>
    pumpShape(named(machines, name) ? machineState(machines[name]).shape : "unknown"),
};
