// Every command that the page can give, as the confirmation puts it.
//
// An order has a `title`, the `commands` to send, and the `old` and `new` state in words. `old` is
// read from the station at each update. One with an `entry` first asks for a number, which
// `commands` and `new` are then given.

import { duration } from "../base/clock.js";
import { named } from "../base/state.js";
import { setting, unitOf } from "../base/units.js";
import { ALARM_STATES, capital, machineState } from "../parts/words.js";

const SUSPENDS = " Any other setpoint suspends the plan, until that one is set again.";

function order(action, target, title, old, next, more = {}) {
  const commands = (value = more.value) => [{ action, target, value }];
  return { title, old, new: typeof next === "string" ? () => next : next, commands, ...more };
}

function measure(label, signal, low, high) {
  const { unit, scale } = unitOf(signal);
  return { label, unit, scale, low, high };
}

export function setpoint(name, { hold, setpoint_range: range, file_setpoint: filed, planned }) {
  const show = (value) => setting(value, hold);
  const old = (station) => show(station.groups[name].base_setpoint);
  return order("setpoint", name, `Change the setpoint of ${name}`, old, show, {
    entry: measure("New setpoint", hold, range.low, range.high),
    remark: `It holds ${hold}. The station file has ${show(filed)}.${planned ? SUSPENDS : ""}`,
  });
}

export function startSequence(name, { machines, max_running: most }) {
  const running = (station) => machines.filter((m) => station.running.includes(m)).length;
  const show = (count) => `${count} running`;
  return order(
    "start_sequence",
    name,
    `Start the sequence of ${name}`,
    (s) => show(running(s)),
    show,
    {
      entry: {
        label: "Machines to run",
        unit: "",
        scale: 1,
        low: 1,
        high: most,
        whole: true,
      },
      remark: "They start one by one, within their timers. Control then goes on as usual.",
    },
  );
}

const MODES = {
  hand: "It starts, or runs on, and control leaves it alone. The protections still act.",
  off: "It stops, and control will not start it.",
  auto: "Control may start and stop it at any time.",
};

export function mode(name, value) {
  const old = (station) => capital(station.machines[name].selected);
  const more = { value, remark: MODES[value] };
  return order("mode", name, `Put ${name} in ${capital(value)}`, old, capital(value), more);
}

export function speed(name, { drive }) {
  const show = (value) => (value === null ? "–" : setting(value, "frequency"));
  const old = (station) => show(station.machines[name].hand_speed);
  const skipped = drive.skip.map(({ low, high }) => `${show(low)} and ${show(high)}`);
  return order("speed", name, `Set the speed of ${name}`, old, show, {
    entry: measure("New speed", "frequency", drive.min_frequency, drive.max_frequency),
    remark: skipped.length > 0 && `It must not run between ${skipped.join(", nor between ")}.`,
  });
}

export function reset(name) {
  const old = ({ machines }) => {
    const machine = machines[name];
    return machine.trip ? `Tripped: ${machine.trip}` : machineState(machine).word;
  };
  return order("reset", name, `Reset ${name}`, old, "Reset", { remark: "It may start at once." });
}

export function resetGroup(name, { machines }) {
  const old = (station) => `${machines.filter((one) => station.machines[one].trip).length} tripped`;
  return order("reset", name, `Reset the trips of ${name}`, old, "Reset", {
    remark: "They may start at once.",
  });
}

const service = (name) => (station) =>
  station.machines[name].out_of_service ? "Out of service" : "In service";

export const outOfService = (name) =>
  order("out_of_service", name, `Take ${name} out of service`, service(name), "Out of service", {
    remark: "Pumphouse stops it and leaves it out. This is no isolation: lock it off before work.",
  });

export const inService = (name) =>
  order("in_service", name, `Put ${name} in service`, service(name), "In service", {
    remark: "It may start at once.",
  });

const control = (station) => (station.controlling ? "Controlling" : "Watching only");

export const takeControl = () =>
  order("control", "", "Take control", control, "Controlling", {
    remark: "Pumphouse begins to write to the PLC, and takes over what runs.",
  });

export const watchOnly = () =>
  order("watch", "", "Watch only", control, "Watching only", {
    remark:
      "Pumphouse stops writing. A PLC that watches the heartbeat falls back to its own logic.",
  });

function ofAlarm(action, alarm, title, next, more) {
  const old = ({ alarms }) =>
    named(ALARM_STATES, alarms.find((a) => a.id === alarm.id)?.state ?? "normal");
  return order(action, alarm.id, title, old, next, { subjects: [alarm.text], ...more });
}

export const acknowledge = (alarm) =>
  ofAlarm("acknowledge", alarm, "Acknowledge the alarm", "Acknowledged", { harmless: true });

/** Only those that are listed: one that comes while the question stands is left unacknowledged. */
export const acknowledgeAll = (alarms) => ({
  title: `Acknowledge ${alarms.length} alarms`,
  subjects: alarms.map((alarm) => alarm.text),
  old: () => "Unacknowledged",
  new: () => "Acknowledged",
  commands: () => alarms.map(({ id }) => ({ action: "acknowledge", target: id })),
  harmless: true,
});

export const resetAlarm = (alarm) => ofAlarm("reset_alarm", alarm, "Reset the alarm", "Normal");

export const shelve = (alarm) =>
  ofAlarm("shelve", alarm, "Shelve the alarm", (seconds) => `Shelved for ${duration(seconds)}`, {
    entry: { label: "Shelve for", unit: "h", scale: 3600, low: 36, high: Infinity },
    remark: "It is silent for that time, and then comes back by itself.",
  });

export const unshelve = (alarm) => ofAlarm("unshelve", alarm, "Unshelve the alarm", "Not shelved");

export const alarmOutOfService = (alarm) =>
  ofAlarm("alarm_out_of_service", alarm, "Take the alarm out of service", "Out of service", {
    remark: "It is silent until an engineer returns it to service.",
  });

export const alarmInService = (alarm) =>
  ofAlarm("alarm_in_service", alarm, "Put the alarm in service", "In service");
