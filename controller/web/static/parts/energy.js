// Power now, and energy, water and cost since midnight.

import { duration } from "../base/clock.js";
import { h } from "../base/dom.js";
import { amount, money } from "../base/units.js";
import { facts, panel } from "./panel.js";
import { value } from "./values.js";

const MENTIONED = 60; // s of the day that may be missing with no word of it
const KWH = 3.6e6; // J

export function todayFacts({ power, today }, units) {
  if (!today) return [];
  const figure = (estimated, number, text) =>
    h("span.value", estimated && number ? `≈ ${text}` : text);
  const total = (quantity, estimated) =>
    figure(estimated, today[quantity], amount(today[quantity], quantity, units?.[quantity]));
  return [
    ["Power now", value("power", power)],
    ["Energy today", total("energy", today.energy_estimated)],
    ["Pumped today", total("volume", today.volume_estimated)],
    ["Specific energy", total("specific_energy", today.energy_estimated || today.volume_estimated)],
    today.cost !== null && [
      "Cost today",
      figure(
        today.energy_estimated || today.cost_guessed,
        today.cost,
        money(today.cost, today.currency),
      ),
    ],
  ];
}

function priceFacts({ today }) {
  if (!today || today.price === null) return [];
  const price = `${Number((today.price * KWH).toPrecision(4))} ${today.currency}`;
  return [
    ["Price per kWh", h("span.value", today.price_guessed ? `≈ ${price}` : price)],
    ...(today.billed_peak === null
      ? []
      : [
          ["Peak this month", h("span.value", amount(today.billed_peak, "billed_peak"))],
          ["Demand charge", h("span.value", money(today.demand_cost, today.currency))],
        ]),
  ];
}

export function energyPanel(station) {
  const missed = station.today?.missed;
  return panel(
    "Energy",
    { class: "energy" },
    facts([
      ...todayFacts(station),
      ...priceFacts(station),
      station.today?.cost === null && ["Cost today", h("span.faint", "No tariff set")],
    ]),
    station.today?.price_guessed &&
      h("p.faint", "The day-ahead price is missing, so a fallback stands in."),
    missed > MENTIONED &&
      h("p.faint", `The sums lack ${duration(missed)} of today, which went unseen.`),
  );
}
