// A signal's value with its quality, and a gauge that shows it against its normal band.

import { h } from "../base/dom.js";
import { amount, quantityOf, unitOf } from "../base/units.js";

const STATES = new Set(["running", "fault", "auto", "reset", "run", "tripped", "link", "on_plan"]);
const MODES = ["Off", "Hand", "Auto"];

export const isState = (name) => STATES.has(quantityOf(name));

/** Such a signal is shown only beside the estimate that it belongs to. */
export const isUncertainty = (name) => name.endsWith("_uncertainty");

/** "high" or "low" for a trusted value outside its band. */
export function deviation({ value, quality, band }) {
  if (value === null || !band || quality === "bad" || quality === "stale") return "";
  return value > (band.high ?? Infinity) ? "high" : value < (band.low ?? -Infinity) ? "low" : "";
}

/** The text, and the word for what is amiss with it, if anything. */
export function valueText(name, signal) {
  if (!signal) return { text: "–", flag: "" };
  if (signal.value === null || signal.quality === "bad") return { text: "?", flag: "bad" };
  let text = amount(signal.value, name, signal.display);
  if (isState(name)) text = signal.value ? "On" : "Off";
  if (quantityOf(name) === "mode") text = MODES[signal.value] ?? text;
  if (signal.stand_in || (signal.quality === "estimated" && signal.value)) text = `≈ ${text}`;
  const flag = signal.quality === "stale" ? "stale" : deviation(signal);
  return { text, flag, standIn: signal.stand_in };
}

/** Half the 95 % interval of an estimate, to two digits. */
export function margin(name, signal) {
  if (!signal?.uncertainty) return "";
  const { unit, scale } = unitOf(name, signal.display);
  return `± ${Number((signal.uncertainty / scale).toPrecision(2))
    .toFixed(6)
    .replace(/\.?0+$/, "")} ${unit}`.trim();
}

export function value(name, signal) {
  const { text, flag, standIn } = valueText(name, signal);
  return h(
    "span.reading",
    { "data-signal": name, title: signal?.why },
    h("span.value", { class: [flag, standIn && "stand-in"] }, text),
    standIn && [" ", h("span.flag.stand-in", "stand-in")],
    flag && [" ", h("span.flag", { class: flag }, flag)],
  );
}

export function bandText(name, { band, display }) {
  const [low, high] = [band?.low ?? null, band?.high ?? null];
  const show = (bound) => amount(bound, name, display);
  if (low === null) return high === null ? "" : `under ${show(high)}`;
  return high === null ? `over ${show(low)}` : `${show(low).split(" ")[0]} to ${show(high)}`;
}

/** A band that is a sliver of the instrument's range is enlarged, so that a drift shows. */
function gaugeEnds({ value, band, span }) {
  const [low, high] = [band?.low ?? null, band?.high ?? null];
  if (low === null || high === null || high <= low) {
    if (span && span.high > span.low) return span;
    const bound = low ?? high; // with no range known, the scale doubles as often as it must
    return bound > 0
      ? { low: 0, high: bound * 2 ** Math.ceil(Math.log2(Math.max(value / bound, 2))) }
      : null;
  }
  if (span && high - low > 0.15 * (span.high - span.low)) return span;
  return { low: low - 1.5 * (high - low), high: high + 1.5 * (high - low) };
}

/** For use inside an SVG. `x` and `width` are in pixels, or with `unit` "%" in per cent. */
export function gaugeShape(signal, { x, y, width, height, unit = "", setpoint = null }) {
  const ends = signal && gaugeEnds(signal);
  if (!ends) return null;
  const along = (at) => width * Math.min(Math.max((at - ends.low) / (ends.high - ends.low), 0), 1);
  const place = (at) => `${(x + along(at)).toFixed(1)}${unit}`;
  const [low, high] = [signal.band?.low ?? ends.low, signal.band?.high ?? ends.high];
  const upright = (name, at, beyond) =>
    h(name, { x1: place(at), x2: place(at), y1: y - beyond, y2: y + height + beyond });
  return h(
    "g.gauge",
    { class: [deviation(signal), signal.stand_in && "stand-in"] },
    h("rect.track", { x: x + unit, y, width: width + unit, height }),
    signal.band &&
      h("rect.band", {
        x: place(low),
        y,
        width: Math.max(along(high) - along(low), 0) + unit,
        height,
      }),
    setpoint !== null && upright("line.setpoint", setpoint, 0),
    signal.value !== null &&
      signal.quality !== "bad" &&
      upright("line.pointer", signal.value, height / 3),
  );
}

export function gauge(signal, setpoint) {
  const shape = gaugeShape(signal, { x: 1, y: 5, width: 98, height: 12, unit: "%", setpoint });
  return shape && h("svg.wide-gauge", { "aria-hidden": true }, shape);
}
