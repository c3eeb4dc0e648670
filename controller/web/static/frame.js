// What surrounds every view: the banner, the station's name, the tabs and the alarm strip.

import { reading } from "./base/api.js";
import { dateAndTime } from "./base/clock.js";
import { h } from "./base/dom.js";
import { logOut } from "./base/session.js";
import { link, state } from "./base/state.js";
import { chooseSystem, system, SYSTEMS } from "./base/units.js";
import {
  alarmStrip,
  disconnection,
  modeTags,
  staleness,
  standIns,
  unlinked,
} from "./parts/condition.js";
import { priorityIcon } from "./parts/marks.js";
import { capital, PRIORITIES } from "./parts/words.js";
import { showLogin } from "./views/login.js";

const OTHERS = 5; // s between looks at the other stations' alarms

const trouble = () => disconnection() ?? staleness(state.station);

export function title() {
  const { station, stations } = state;
  const shown = station ? [station] : (stations ?? []);
  const fresh = shown.reduce((sum, { alarm_counts: counts }) => sum + counts.unacknowledged, 0);
  return [trouble()?.title, fresh > 0 && `${fresh} unacknowledged`, station?.name, "Pumphouse"]
    .filter(Boolean)
    .join(" · ");
}

/** The time is hidden from screen readers, or they would repeat the banner each second. */
export function banner() {
  const found = trouble();
  return h(
    "div.banners",
    { role: "alert" },
    found &&
      h(
        "p.banner",
        h("strong", found.title),
        " ",
        h("span", { "aria-hidden": true }, found.time),
        " ",
        found.text,
      ),
  );
}

export function header(views) {
  const { station, route } = state;
  const offered = Object.keys(views).filter((view) => view !== "plan" || station?.plan);
  const tab = (view) =>
    h(
      "a",
      { href: link(route.station, view), "aria-current": view === route.view && "page" },
      capital(view || "station"),
    );
  return h(
    "header",
    h(
      "div.bar",
      h("h1", station?.name ?? "Pumphouse"),
      station && modeTags(station),
      station?.time && clock(station),
      h("div.session", !state.loginNeeded && [unitSwitch(), account()]),
    ),
    station && [
      h(
        "div.tabs",
        h("nav", { "aria-label": "Views" }, offered.map(tab)),
        state.several && overviewLink(),
      ),
      unlinked(station),
      standIns(station),
      alarmStrip(station),
    ],
  );
}

function clock({ time, timezone }) {
  const [date, timeOfDay] = dateAndTime(time).split(" ");
  return h(
    "time.value",
    { datetime: time, title: timezone },
    h("span.spare", `${date} `),
    timeOfDay,
  );
}

function overviewLink() {
  const all = reading("stations", "api/stations", { every: OTHERS }).data?.stations ?? [];
  const others = all.filter(({ id }) => id !== state.station.id);
  const worst = PRIORITIES.find((priority) =>
    others.some(({ alarm_counts: counts }) => counts.worst === priority),
  );
  return h(
    "p.others",
    worst && h("span.mark", priorityIcon(worst), `${capital(worst)} alarm elsewhere`),
    h("a", { href: "#/" }, "All stations"),
  );
}

function unitSwitch() {
  const option = ([value, text]) => h("option", { value, selected: value === system }, text);
  const onchange = ({ target }) => chooseSystem(target.value);
  return h("select", { "aria-label": "Units", onchange }, Object.entries(SYSTEMS).map(option));
}

function account() {
  const { user, role } = state.session ?? {};
  return [
    user && h("span.user", user, h("span.faint.spare", ` (${role})`)),
    h("button", { onclick: user ? logOut : () => showLogin(true) }, user ? "Log out" : "Log in"),
  ];
}
