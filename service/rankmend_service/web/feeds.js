// The list of feeds, and one feed with its recent rows and faults.

import * as api from "./api.js";
import { button, card, count, facts, guarded, html, number, problemBox, show, table } from "./dom.js";
import { KINDS, sizeWords } from "./faults.js";
import { plural, rangeText } from "./words.js";

const [SHOWN_ROWS, SEARCHED_ROWS, SHOWN_COLUMNS, REFRESH] = [20, 500, 60, 3000];
const nameOf = (feed) => feed.name ?? `Feed ${feed.id.slice(0, 8)}`;
let listed = "";

export async function listFeeds(section) {
  const page = await api.get("feeds?limit=100").catch(() => null);
  const state = JSON.stringify([location.hash, page?.feeds.map(({ id, rows }) => [id, rows])]);
  if (!page || state === listed) return;
  listed = state;
  const focused = section.contains(document.activeElement) && document.activeElement.hash;
  const entries = page.feeds.map((feed) => {
    const href = `#/feeds/${feed.id}`;
    return html("li", {}, html("a", { href, "aria-current": href === location.hash && "page" }, nameOf(feed), html("small", {}, plural(feed.rows, "row"))));
  });
  show(section.querySelector("ol"), entries, page.next && html("li", { class: "soft" }, "The API lists the older ones."));
  [...section.querySelectorAll("a")].find((link) => link.hash === focused)?.focus();
  section.hidden = !entries.length;
}

export async function openFeed(job) {
  location.hash = `#/feeds/${(await api.get("feeds", { json: { job: job.id } })).id}`;
}

function rowsTable(feed, { rows, changes }) {
  const changed = new Map(changes.map((change) => [`${change.line} ${change.col}`, change]));
  const columns = feed.columns.slice(0, SHOWN_COLUMNS);
  const cell = (row, line, name) => {
    const change = changed.get(`${line} ${name}`);
    const text = String(row[name] ?? "");
    if (!change) return text;
    const title = `${change.was == null ? "Filled" : `Replaces ${change.was}`}; 90% between ${rangeText(change.lower, change.upper, "and")}`;
    return html("mark", { class: change.kind, title }, text);
  };
  const lines = rows.map((row, index) => columns.map((name) => cell(row, index + 1, name)));
  return table("The latest rows", columns, lines.slice(-SHOWN_ROWS).reverse());
}

function faultsTable(faults) {
  const row = (fault) => [KINDS[fault.kind], fault.col, String(fault.first), String(fault.last), count(fault.cells), sizeWords(fault), fault.verdict === "fail" ? "Fault" : "Suspect"];
  return table("The latest faults", ["Kind", "Series", "From", "To", "Values", "Size", "Verdict"], faults.map(row).reverse());
}

export async function feedView(view, id, signal) {
  const [problem, away, heading, body] = [problemBox(), problemBox(), html("h1"), html("div", { class: "stack" })];
  let drawn = "";
  async function draw() {
    const feed = await api.get(`feeds/${id}`, { signal });
    if (JSON.stringify(feed) === drawn) return;
    const recent = await api.get(`feeds/${id}/rows?observed=cleaned&limit=${SEARCHED_ROWS}`, { signal });
    drawn = JSON.stringify(feed);
    document.title = `${nameOf(feed)} · Rankmend`;
    heading.textContent = nameOf(feed);
    const command = `tail -n 0 -F YOUR_FILE | rankmend follow --url ${new URL(".", location).href} --feed ${id}`;
    show(
      body,
      card("State", facts([
        ["Rows appended", count(feed.rows)],
        feed.last_time && ["Last time", feed.last_time],
        feed.error != null && ["Error, in standard deviations", number(feed.error, 2)],
        feed.error != null && ["With the last value repeated", number(feed.last_value_error, 2)],
        feed.coverage != null && ["Held by the 90% intervals", `${Math.round(100 * feed.coverage)}%`],
        feed.refit && ["Refit", html("a", { href: `#/jobs/${feed.refit}` }, "Under way")],
      ])),
      recent.rows.length
        ? card("Latest rows", html("p", { class: "soft" }, "Newest first. Tinted cells were filled. Bold ones replace a value that failed."), rowsTable(feed, recent))
        : card("No rows yet", html("p", {}, "Send them from a terminal, or see the API."), html("pre", { class: "scroll", tabindex: 0 }, command)),
      recent.rows.length > 0 && card("Faults", recent.faults.length ? faultsTable(recent.faults) : html("p", { class: "soft" }, `None in the last ${plural(recent.rows.length, "row")}.`)),
    );
  }
  await draw();
  const refit = guarded(problem, async () => {
    await api.request(`feeds/${id}/refit`, { method: "POST" });
    await draw();
  });
  const remove = guarded(problem, async () => {
    if (!confirm("Delete this feed and all its rows?")) return;
    await api.request(`feeds/${id}`, { method: "DELETE" });
    location.hash = "#/";
  });
  show(view, heading, html("div", { class: "row" }, button("Refit", refit), button("Delete", remove)), problem, away, body);
  const timer = setInterval(() => document.hidden || guarded(away, draw)(), REFRESH);
  signal.addEventListener("abort", () => clearInterval(timer));
}
