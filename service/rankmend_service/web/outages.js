// A time series' outages, each leading to its place.

import { button, card, count, html, table } from "./dom.js";

const spelled = ({ series, series_count }, all) => {
  if (series_count === all && all > 1) return `All ${count(all)}`;
  return series.join(", ") + (series_count > series.length ? ` and ${count(series_count - series.length)} more` : "");
};

// `all` is the number of series.
export async function outagesCard(fetchPart, all, onShow) {
  const { outages, count: found } = await fetchPart("outages");
  if (!found) return null;
  const rows = outages.map((outage) => [button(outage.first, () => onShow(outage), "link"), outage.last, count(outage.steps), spelled(outage, all)]);
  const lead = found > rows.length ? `The longest ${rows.length} of ${count(found)} runs of two or more gaps.` : "Runs of two or more gaps, longest first.";
  return card("Outages", html("p", { class: "soft" }, lead), table("The outages", ["From", "To", "Steps", "Series"], rows));
}
