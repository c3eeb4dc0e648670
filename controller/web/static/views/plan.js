// The plan: whether it is in charge and what it will do, and then against prices and levels.

import { reading, stationPath } from "../base/api.js";
import { h } from "../base/dom.js";
import { amount, money } from "../base/units.js";
import { facts, panel, pending } from "../parts/panel.js";
import { pastSignals, planCharts } from "../parts/plan-charts.js";
import { clockTime, duty, headline, isAmiss, reason, stretches } from "../parts/plan-words.js";

const PAST = 8 * 3_600_000; // ms
const POINTS = 160;
const MOST_SIGNALS = 64; // in one query
const RENEWAL = 60; // s, should a new plan have the start of the old
const NEXT = 3; // stretches in words

export function planView(station) {
  const brief = station.plan;
  if (!brief) return panel("Plan", {}, h("p.faint", "This station has no plan."));
  const [path, version] = [stationPath("plan"), `${brief.status} ${brief.start}`];
  const slot = reading(path, path, { every: RENEWAL, version });
  // Until the next has come, the last one stays, unless it would pass for what it is not.
  const fits = brief.start && slot.data?.status === brief.status;
  const plan = fits && slot.data.schedule;
  return [
    panel(
      "Plan",
      { class: "plan" },
      h(
        "div.verdict",
        { class: isAmiss(brief) && "caution" },
        h("p", h("strong.state", headline(brief))),
        h("p", reason(brief), isAmiss(brief) && regulation(station)),
      ),
      brief.start && pending(plan ? slot : { error: slot.error }),
      plan && !plan.obstacle && inWords(station, plan),
    ),
    plan && charts(station, plan),
  ];
}

function regulation({ groups, status }) {
  const aims = Object.values(groups)
    .filter(({ planned, controlling }) => planned && controlling)
    .map(({ hold, base_setpoint: at }) => `${amount(at, hold)} at ${hold}`);
  const text = ` Ordinary regulation is in charge, and aims for ${aims.join(" and ")}.`;
  return status === "running" && aims.length > 0 && text;
}

function inWords(station, plan) {
  const groups = Object.entries(plan.groups);
  const end = clockTime(station, plan.edges.at(-1));
  const figure = (text) => h("span.value", `≈ ${text}`);
  const guessed = plan.price_guessed.indexOf(true);
  return [
    h(
      "div.plan-words",
      h(
        "div",
        groups.map(([name, group]) => [
          groups.length > 1 && h("h3", `${name}: ${group.tank}.level`),
          agenda(station, plan, group),
        ]),
      ),
      facts([
        [
          `Cost until ${end}`,
          plan.cost === null
            ? h("span.faint", "No tariff set")
            : figure(money(plan.cost, plan.currency)),
        ],
        ["Energy", figure(amount(plan.energy, "energy"))],
        plan.demand_cost > 0 && [
          "Of that, for the peak",
          figure(money(plan.demand_cost, plan.currency)),
        ],
      ]),
    ),
    plan.misses.map((text) => h("p.caution", h("strong", "The plan falls short. "), text)),
    guessed >= 0 &&
      h(
        "p.faint",
        `A fallback stands in for missing prices, first at ${clockTime(station, plan.edges[guessed])}.`,
      ),
  ];
}

function agenda(station, plan, group) {
  const [at, { level }] = [(edge) => clockTime(station, plan.edges[edge]), plan.tanks[group.tank]];
  const followed = station.plan.status === "in_charge";
  const item = (stretch, n) =>
    h(
      "li",
      h("strong", n ? at(stretch.first) : "Now"),
      h(
        "span",
        h("span.value", `${duty(stretch, followed)} until ${at(stretch.end)}.`),
        " ",
        h("span.faint", `Level then: ${amount(level[stretch.end], "level")}`),
      ),
    );
  return h("ol.agenda", stretches(station, plan, group).slice(0, NEXT).map(item));
}

function charts(station, plan) {
  const step = PAST / POINTS; // so it is fetched anew only when there is another point
  const now = Math.ceil(Date.parse(station.time) / step) * step;
  const query = {
    signals: pastSignals(station, plan).slice(0, MOST_SIGNALS),
    start: new Date(now - PAST).toISOString(),
    end: new Date(now).toISOString(),
    points: POINTS,
  };
  const past = reading(`plan's past ${station.id}`, stationPath("trends", query));
  const title = plan.price ? "Prices and levels" : "Levels and flows";
  return panel(
    plan.obstacle ? "The best plan that was found, which is not followed" : title,
    {},
    past.error && h("p.caution", `The past cannot be shown. ${past.error}`),
    planCharts(station, plan, past.data, { start: now - PAST, now }),
    h(
      "p.faint",
      `Times are those of ${station.timezone}, and the upright line is now. `,
      "The plan is made anew at each step, and an equal machine may run in place of the one named.",
    ),
  );
}
