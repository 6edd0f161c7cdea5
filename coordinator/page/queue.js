// The queue of one zone, in the panel: who has been inside longest.

import { pathOf, request } from "./api.js";
import { byId, setOptions, setText } from "./dom.js";
import { hasCode } from "./failure.js";
import { duration } from "./format.js";
import { Poll } from "./poll.js";
import { Rows } from "./rows.js";

/** @typedef {import("./api.js").Stored & {since: string}} Queued */

const PERIOD_MS = 2000;
const [SHOWN_ROWS, MAX_COUNTED] = [3, 200];
const menu = byId("zone", HTMLSelectElement);
const size = byId("queue-size", HTMLElement);

/**
 * @param {import("./zones.js").Zones} zones
 * @param {(id: string) => void} claim
 * @param {(zone: import("./zones.js").Zone) => void} lookAt
 */
export function showQueue(zones, claim, lookAt) {
  const rows = new Rows(byId("queue", HTMLElement), { label: "Claim", run: claim, refuge: () => menu.focus() });
  const poll = new Poll("queue", PERIOD_MS, async (signal) => {
    if (!zones.collection || zones.all.length === 0) return;
    const path = `${pathOf(zones.collection)}/zones/${encodeURIComponent(menu.value)}/objects`;
    /** @type {{objects: Queued[], next: string | null} | undefined} */
    const page = await request("GET", path, { params: { limit: MAX_COUNTED }, signal }).catch((error) => {
      if (!hasCode(error, "not_found") && !hasCode(error, "collection_not_found")) throw error;
    });
    setText(size, page ? `${page.objects.length}${page.next ? "+" : ""} inside` : "deleted");
    rows.show((page?.objects ?? []).slice(0, SHOWN_ROWS).map(rowOf));
  });
  const restart = () => {
    rows.show([]);
    setText(size, "");
    poll.refresh();
  };

  zones.addEventListener("change", () => {
    const ids = zones.all.map(({ id }) => id);
    const options = ids.map((id) => [id, id]);
    setOptions(menu, options, ids.includes(menu.value) ? menu.value : ids.at(0));
    for (const id of ["zone-panel", "zones-chip"]) byId(id, HTMLElement).hidden = ids.length === 0;
    restart();
  });
  menu.addEventListener("change", restart);
  byId("zone-look", HTMLElement).addEventListener("click", () => lookAt(zones.all[menu.selectedIndex]));
}

/** @type {(object: Queued, at: number) => import("./rows.js").Row} */
function rowOf({ id, since, claim }, at) {
  const note = `inside for ${duration(Math.max(Date.now() - Date.parse(since), 0) / 1000)}`;
  if (claim === undefined) return { id, badge: `${at + 1}`, colour: "var(--map-zone)", note, figure: "" };
  return { id, badge: `${at + 1}`, colour: "var(--map-claimed)", note: `claimed · ${note}`, figure: "" };
}
