// The operator page: it follows the address, keeps the stream open, and draws what it knows.

import { forgetReadings, request } from "./base/api.js";
import { h, patch } from "./base/dom.js";
import { notices } from "./base/notices.js";
import { checkSession } from "./base/session.js";
import { changed, isCurrent, link, named, onChange, state } from "./base/state.js";
import { connect, keepConnected } from "./base/stream.js";
import { question, reviewQuestion } from "./commands/confirm.js";
import { banner, header, title } from "./frame.js";
import { sweepCharts } from "./parts/chart.js";
import { alarmsView } from "./views/alarms.js";
import { auditView } from "./views/audit.js";
import { curvesView } from "./views/curves.js";
import { decisionsView } from "./views/decisions.js";
import { loginDialog, loginView } from "./views/login.js";
import { overview } from "./views/overview.js";
import { planView } from "./views/plan.js";
import { signalsView } from "./views/signals.js";
import { stationView } from "./views/station.js";
import { trendsView } from "./views/trends.js";
import { twinView } from "./views/twin.js";

const VIEWS = {
  "": stationView,
  plan: planView,
  curves: curvesView,
  twin: twinView,
  trends: trendsView,
  alarms: alarmsView,
  decisions: decisionsView,
  audit: auditView,
  signals: signalsView,
};

function content() {
  const { station, stations, route } = state;
  if (state.loginNeeded) return loginView();
  if (!route.station && stations) return overview(stations);
  if (!station) return h("p.faint", "Waiting for Pumphouse…");
  return station.time
    ? VIEWS[route.view](station)
    : h("p.faint", "The station has yet to run its first cycle.");
}

function draw() {
  const { station, route } = state;
  const frozen =
    !state.loginNeeded && (station ? !isCurrent(station) : state.connection !== "live");
  const main = () => document.querySelector("main");
  reviewQuestion();
  document.title = title();
  patch(
    document.getElementById("page"),
    h("button.skip", { onclick: () => main().focus() }, "Skip to the content"),
    banner(),
    h(
      "div",
      { class: frozen && "frozen" },
      header(VIEWS),
      h(
        "main",
        { tabindex: -1 },
        h("div.view", { key: link(route.station, route.view) }, content()),
      ),
    ),
    notices(),
    question(),
    loginDialog(),
  );
  sweepCharts();
}

/** A fault in the page must not leave old values standing as if they were live. */
function drawOrSay() {
  try {
    draw();
  } catch (error) {
    const text = ` The page cannot show this (${error.message}). Load it again.`;
    patch(
      document.getElementById("page"),
      h("p.banner", { role: "alert" }, h("strong", "PAGE FAULT"), text),
    );
    throw error;
  }
}

function follow() {
  const [, station = null, view = ""] = /^#\/([\w-]+)(?:\/(\w+))?$/.exec(location.hash) ?? [];
  const moved = station !== state.route.station;
  state.route = { station, view: named(VIEWS, view) ? view : "" };
  forgetReadings("mimic");
  window.scrollTo(0, 0);
  if (moved) {
    Object.assign(state, { station: null, stations: null, decisions: [] });
    if (state.connection === "live") state.connection = "connecting";
    connect();
  }
  changed();
}

/** On each new contact, since a service that has restarted may have other stations and files. */
async function survey() {
  const answer = await request("GET", "api/stations").catch(() => null);
  if (answer?.status !== 200) return;
  const { stations, units } = answer.body;
  Object.assign(state, { several: stations.length > 1, units });
  const { station, view } = state.route;
  if (stations.length === 1 && station !== stations[0].id)
    location.replace(link(stations[0].id, view));
  else if (station && !stations.some(({ id }) => id === station)) location.replace("#/");
  changed();
}

let before = {};

function noticeTurns() {
  const { connection, loginNeeded } = state;
  const user = state.session?.user;
  const [admitted, back] = [
    before.loginNeeded && !loginNeeded,
    before.connection === "lost" && connection === "live",
  ];
  if (admitted) state.connection = "connecting";
  // The service ends a stream with the login under which it was opened, and so tells of that.
  if (admitted || (user && user !== before.user)) connect();
  if (back) forgetReadings();
  const lost = before.connection !== "lost" && connection === "lost"; // as for an unknown station
  if (!loginNeeded && (admitted || back || lost)) survey();
  before = { connection: state.connection, loginNeeded, user };
}

await checkSession();
before.user = state.session?.user;
onChange(noticeTurns);
onChange(drawOrSay);
addEventListener("hashchange", follow);
addEventListener("resize", changed);
follow();
if (!state.route.station) connect();
keepConnected();
if (!state.loginNeeded) survey();
