// Every station of the service, a card each.

import { dateAndTime } from "../base/clock.js";
import { h } from "../base/dom.js";
import { isCurrent, link, state } from "../base/state.js";
import { amount, quantityOf } from "../base/units.js";
import { alarmTally, modeTags, staleness, standIns, unlinked } from "../parts/condition.js";
import { todayFacts } from "../parts/energy.js";
import { facts } from "../parts/panel.js";
import { headline, isAmiss } from "../parts/plan-words.js";
import { gauge, value } from "../parts/values.js";

export const overview = (stations) => h("div.cards", stations.map(card));

function card(station) {
  const { worst } = station.alarm_counts;
  const stale = staleness(station);
  return h(
    "section.panel.card",
    {
      key: station.id,
      class: [worst, !isCurrent(station) && "frozen"],
      "aria-label": station.name,
    },
    h(
      "div.panel-head",
      h("h2", h("a", { href: link(station.id) }, station.name)),
      h("div.tools", modeTags(station)),
    ),
    stale && h("p.banner", h("strong", stale.title), " ", stale.text),
    unlinked(station),
    standIns(station),
    h("p.tally", alarmTally(station)),
    Object.entries(station.held).map(held),
    station.plan && isAmiss(station.plan) && !stale && h("p.remark", `${headline(station.plan)}.`),
    facts([
      [
        "Running",
        h(
          "span.value",
          `${station.running.length}${station.unlinked.length ? " seen," : ""} of ${station.machine_count}`,
        ),
      ],
      ...todayFacts(station, ownUnits(station)),
    ]),
    station.time && h("p.faint", `${dateAndTime(station.time)}, ${station.timezone}`),
  );
}

/** A summary names only the units of what is held. The sums follow their system. */
function ownUnits(station) {
  const us = state.units?.us;
  const inUs = ({ hold, signal }) => us?.[quantityOf(hold)]?.unit === signal.display.unit;
  return Object.values(station.held).some(inUs) ? us : undefined;
}

function held([name, { hold, signal, setpoint, planned_level: planned }]) {
  const [word, aim] = planned === null ? ["setpoint", setpoint] : ["planned", planned];
  return h(
    "div.held",
    { key: name },
    h("p.faint", `${name}: ${hold}`),
    h(
      "p",
      h("span.large", value(hold, signal)),
      h("span.faint", ` ${word} ${amount(aim, hold, signal.display)}`),
    ),
    gauge(signal, aim),
  );
}
