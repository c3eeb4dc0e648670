// A control group: what it holds, how well, and what Pumphouse would do if it only watches.

import { duration } from "../base/clock.js";
import { h } from "../base/dom.js";
import { link, named } from "../base/state.js";
import { amount, money, setting } from "../base/units.js";
import { commandButton } from "../commands/confirm.js";
import * as orders from "../commands/orders.js";
import { priorityMark } from "./marks.js";
import { facts, panel } from "./panel.js";
import { headline, isAmiss, reason } from "./plan-words.js";
import { bandText, gauge, margin, value } from "./values.js";
import { capital, isUnacknowledged, runningOf, worstAlarm } from "./words.js";

export function groupPanel(station, name, group) {
  const { signal } = station.held[name];
  const flow = named(station.signals, `${name}.flow`);
  const handedBack = station.status === "running" && station.controlling && !group.controlling;
  const moved =
    group.setpoint !== null && Math.abs(group.setpoint / group.base_setpoint - 1) > 1e-3;
  const blind =
    signal.quality === "stale" || group.machines.every((m) => !station.machines[m].state);
  const notices = Object.entries(group.notices).filter(([topic]) => topic !== "advice");
  const planned = group.planned_level;
  const worst = worstAlarm(station, name);
  const tripped = group.machines.filter((machine) => station.machines[machine].trip);
  return panel(
    `${name}: ${group.hold}`,
    {
      key: name,
      class: "group",
      tools: worst && priorityMark(worst.priority, isUnacknowledged(worst)),
    },
    h("p.large", value(group.hold, signal)),
    gauge(signal, planned ?? group.setpoint),
    facts([
      planned !== null && ["Planned level", h("span.value", amount(planned, group.hold))],
      planned === null && [
        "Setpoint",
        [
          setting(group.base_setpoint, group.hold),
          moved && `, now ${amount(group.setpoint, group.hold)}`,
        ],
      ],
      signal.band && ["Normal", bandText(group.hold, signal)],
      flow && !group.hold.endsWith(".flow") && ["Flow", value(`${name}.flow`, flow)],
      ["Running", h("span.value", runningOf(station, group.machines))],
      ["Strategy", capital(group.strategy)],
    ]),
    signal.why && signal.quality === "bad" && h("p.caution", `The reading is bad: ${signal.why}.`),
    signal.stand_in &&
      h(
        "p.doubt",
        `The sensor is bad. The twin's estimate is good to ${margin(group.hold, signal)}.`,
      ),
    handedBack && h("p.caution", "Pumphouse is not commanding this group."),
    group.planned && planNote(station, planned !== null),
    notices.map(([topic, text]) => h("p.remark", { key: topic }, text)),
    h(
      "div.controls",
      commandButton("Change setpoint", orders.setpoint(name, group), {
        "aria-label": `Change setpoint of ${name}`,
        disabled: blind || !group.controlling,
      }),
      commandButton("Start sequence", orders.startSequence(name, group), {
        "aria-label": `Start sequence of ${name}`,
        disabled: blind || !group.controlling,
      }),
      tripped.length > 1 &&
        commandButton("Reset trips", orders.resetGroup(name, group), {
          "aria-label": `Reset trips of ${name}`,
        }),
    ),
  );
}

function planNote({ id, plan }, follows) {
  const amiss = isAmiss(plan);
  const text = follows && !amiss ? "It follows the plan." : `${headline(plan)}. ${reason(plan)}`;
  return h(
    "p",
    { class: amiss ? "caution" : "remark" },
    text,
    " ",
    h("a", { href: link(id, "plan") }, "See the plan"),
  );
}

const duty = (power, flow) => `≈ ${amount(power, "power")} for ${amount(flow, "flow")}`;

function difference(saving, quantity) {
  const size = amount(Math.abs(saving), quantity);
  return Number.parseFloat(size) ? `≈ ${size} ${saving > 0 ? "less" : "more"}` : "No difference";
}

export function outlookPanel(station) {
  const watched = Object.entries(station.groups).filter(([, group]) => group.outlook);
  const advice = ([name, { outlook }]) =>
    h(
      "div.outlook",
      { key: name },
      h("p", watched.length > 1 && h("strong", `${name}: `), outlook.text),
      facts([
        outlook.present_power !== null && [
          "As it runs",
          duty(outlook.present_power, outlook.present_flow),
        ],
        outlook.power !== null && ["As advised", duty(outlook.power, outlook.flow)],
        outlook.saving !== null && ["For the same water", difference(outlook.saving, "power")],
        outlook.compared > 0 && [
          `Over ${duration(outlook.compared)} today`,
          [
            difference(outlook.saving_today, "energy"),
            Math.abs(outlook.cost_saving_today) >= 0.005 &&
              ` (${money(Math.abs(outlook.cost_saving_today), station.today?.currency)})`,
          ],
        ],
      ]),
    );
  return (
    watched.length > 0 && panel("What Pumphouse would do", { class: "advice" }, watched.map(advice))
  );
}
