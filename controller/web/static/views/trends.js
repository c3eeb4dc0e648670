// Signals over time: a chart for each unit, on one time axis. A zoom fetches its range anew.

import { reading, stationPath } from "../base/api.js";
import { h } from "../base/dom.js";
import { changed, named } from "../base/state.js";
import { equipmentOf, quantityOf } from "../base/units.js";
import { csvLink, panel, pending } from "../parts/panel.js";
import { trendChart, withUncertainties } from "../parts/trend-chart.js";
import { isUncertainty } from "../parts/values.js";
import { capital } from "../parts/words.js";

const HOUR = 3_600_000;
const SPANS = {
  "10 min": HOUR / 6,
  "1 h": HOUR,
  "8 h": 8 * HOUR,
  "24 h": 24 * HOUR,
  "7 d": 168 * HOUR,
  "30 d": 720 * HOUR,
};
const [SHORTEST, LONGEST] = [10_000, 366 * 24 * HOUR];
const MOST_SIGNALS = 16;
const POINTS = 600;
const RENEWAL = 2000; // ms at least between readings, while it follows the present

const views = new Map(); // by station: the signals, the span, and the end, or null for the present

function usualSignals(station) {
  const groups = Object.entries(station.groups);
  const names = [
    ...groups.flatMap(([name, { hold, planned }]) => [
      hold,
      planned && `${equipmentOf(hold)}.planned_level`,
      `${name}.${quantityOf(hold)}_setpoint`,
      quantityOf(hold) === "flow" && named(station.signals, hold) ? hold : `${name}.flow`,
    ]),
    ...Object.entries(station.machines).map(([name, { drive }]) =>
      drive && named(station.signals, `${name}.frequency`) ? `${name}.frequency` : `${name}.flow`,
    ),
  ].filter((name) => named(station.signals, name));
  return [...new Set(groups.length ? names : Object.keys(station.signals))].slice(0, MOST_SIGNALS);
}

export function trendsView(station) {
  if (!views.has(station.id))
    views.set(station.id, { signals: usualSignals(station), span: SPANS["10 min"], end: null });
  const view = views.get(station.id);
  const present = Date.parse(station.time);
  const due =
    performance.now() - view.followedAt >= RENEWAL &&
    Math.abs(present - view.present) >= view.span / POINTS;
  if (!view.present || due) Object.assign(view, { present, followedAt: performance.now() });
  const end = view.end ?? view.present;
  const move = (span, to) => {
    view.span = Math.min(Math.max(span, SHORTEST), LONGEST);
    view.end = to === null || to >= present ? null : Math.max(to, view.span);
    view.present = null;
    changed();
  };
  const times = {
    start: new Date(end - view.span).toISOString(),
    end: new Date(end).toISOString(),
  };
  const query = { signals: view.signals, ...times, points: POINTS };
  const slot =
    view.signals.length > 0 &&
    reading(
      `trends ${station.id}`,
      stationPath("trends", { ...query, signals: withUncertainties(station, view.signals) }),
    );
  return [
    panel(
      "Trends",
      {
        tools: [
          rangeButtons(view, end, move),
          slot && csvLink(stationPath("trends.csv", query), "these trends"),
        ],
      },
      slot ? pending(slot) : h("p.faint", "Choose a signal below."),
      slot?.data && charts(station, slot.data, move),
      h(
        "p.faint",
        `Times are those of ${station.timezone}. `,
        "A pale strip spans a line's least and greatest values, and an estimate's 95 % interval. ",
        "A break is a gap in the data.",
      ),
    ),
    chooser(station, view),
  ];
}

function rangeButtons({ span, end: fixed }, end, move) {
  const button = (text, onclick, props) => h("button", { onclick, ...props }, text);
  const zoom = (factor) => () => move(span * factor, fixed && end + (span * (factor - 1)) / 2);
  const preset = ([text, size]) =>
    button(text, () => move(size, null), { "aria-pressed": size === span && !fixed });
  return [
    h(
      "span.segments",
      { role: "group", "aria-label": "Show the last" },
      Object.entries(SPANS).map(preset),
    ),
    h("span.segments", button("Zoom in", zoom(0.5)), button("Zoom out", zoom(2))),
    h(
      "span.segments",
      button("Earlier", () => move(span, end - span / 2)),
      button("Later", () => move(span, end + span / 2), { disabled: !fixed }),
      button("Now", () => move(span, null), { "aria-pressed": !fixed }),
    ),
  ];
}

function charts(station, trends, move) {
  const byKind = new Map(); // a setpoint shares the chart of what it is for
  for (const name of Object.keys(trends.signals).filter((one) => !isUncertainty(one))) {
    const kind = quantityOf(name)
      .replace(/_setpoint$|^(advised|predicted|planned)_/, "")
      .replace(/^(demand|inflow)$/, "flow");
    byKind.set(kind, [...(byKind.get(kind) ?? []), name]);
  }
  const onzoom = (change) => {
    const [start, end] = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
    if (end > start) move(Math.round(end - start), Math.round(end));
  };
  return [...byKind].map(([kind, names]) => {
    const bands = names.map((name) => named(station.signals, name)?.band).filter(Boolean);
    const band =
      bands.length === 1 &&
      bands[0].low !== null &&
      bands[0].high !== null &&
      kind !== "frequency" &&
      bands[0];
    const title = capital(kind.replaceAll("_", " "));
    return trendChart(station, trends, { title, names, band, onzoom });
  });
}

function chooser(station, view) {
  const choice = (name) => {
    const checked = view.signals.includes(name);
    const onchange = () => {
      view.signals = checked
        ? view.signals.filter((other) => other !== name)
        : [...view.signals, name];
      changed();
    };
    const disabled = !checked && view.signals.length >= MOST_SIGNALS;
    return h(
      "label",
      { key: name },
      h("input", { type: "checkbox", checked, disabled, onchange }),
      h("span", name),
    );
  };
  const names = Object.keys(station.signals)
    .filter((name) => !isUncertainty(name))
    .sort((one, other) => one.localeCompare(other, "en", { numeric: true }));
  return panel(
    `Signals shown: ${view.signals.length} of at most ${MOST_SIGNALS}`,
    {},
    h("div.choices", names.map(choice)),
  );
}
