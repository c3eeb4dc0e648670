// The plan in words: who is in charge, and what comes next.

import { amount } from "../base/units.js";
import { capital } from "./words.js";

const DAYS = ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"];
const HEADLINES = {
  in_charge: "The plan is in charge",
  advice: "The plan is only advice",
  waiting: "Waiting for a plan",
};

export const headline = ({ status }) => HEADLINES[status] ?? "The plan is not in charge";

/** Whether something stands in the plan's way. */
export const isAmiss = ({ status }) => !HEADLINES[status];

export function reason({ status, why_not: why }) {
  if (status === "advice") return "Pumphouse is not commanding the machines.";
  return why ? `${capital(why)}.` : "";
}

export const weekday = (date) => DAYS[new Date(`${date}T00:00Z`).getUTCDay()];

/** Such as "14:15" for today, and "Tue 06:00" for another day. */
export function clockTime(station, time) {
  const [date, clock] = [time.slice(0, 10), time.slice(11, 16)];
  return date === station.time.slice(0, 10) ? clock : `${weekday(date)} ${clock}`;
}

/** What is left of a group's plan, in stretches with the same machines running. */
export function stretches(station, { edges }, { machines, flow }) {
  const found = [];
  flow.forEach((rate, step) => {
    const [from, to] = [edges[step], edges[step + 1]].map(Date.parse);
    if (to <= Date.parse(station.time)) return;
    const running = Object.keys(machines).filter((name) => machines[name][step] > 0);
    if (JSON.stringify(found.at(-1)?.running) !== JSON.stringify(running))
      found.push({ first: step, running, volume: 0, length: 0 });
    const last = found.at(-1);
    Object.assign(last, {
      end: step + 1,
      volume: last.volume + rate * (to - from),
      length: last.length + to - from,
    });
  });
  return found;
}

/** Unless the plan is `followed`, the words must not pass for what the machines do. */
export function duty({ running, volume, length }, followed) {
  if (!running.length) return `No machine ${followed ? "runs" : "would run"}`;
  const verb = !followed ? "would pump" : running.length > 1 ? "pump" : "pumps";
  const names = [running.slice(0, -1).join(", "), running.at(-1)].filter(Boolean).join(" and ");
  return `${names} ${verb} about ${amount(volume / length, "flow")}`;
}
