// Joins the parts of the page, and keeps asking the server for its status and collections.

import { showAbout } from "./about.js";
import { recall, remember } from "./address.js";
import { request } from "./api.js";
import { Claims } from "./claims.js";
import { CollectionMenu } from "./collections.js";
import { describe, hasCode } from "./failure.js";
import { onNewKey } from "./key.js";
import { Learning } from "./learned.js";
import { offerNetworks } from "./networks.js";
import { attempt, notify } from "./notices.js";
import { Poll } from "./poll.js";
import { bindQuestion } from "./question.js";
import { showQueue } from "./queue.js";
import { showResults } from "./results.js";
import { Search } from "./search.js";
import { Stage } from "./stage.js";
import "./theme.js";
import { Tools } from "./tools.js";
import { Why } from "./why.js";
import { Zones } from "./zones.js";

/** @import {Collection, Status} from "./api.js" */

const STATUS_PERIOD_MS = 2000;

/** @type {Stage | undefined} There is none for a map without coordinates. */
let stage;
/** @type {string | undefined} */
let fingerprint;

const search = new Search();
bindQuestion(search);
const learning = new Learning();
const claims = new Claims();
const why = new Why(search);
const tools = new Tools(search, why, () => stage?.traffic.refresh());
const zones = new Zones();
const menu = new CollectionMenu((collection) => {
  stage?.fleet.follow(collection);
  zones.follow(collection);
  claims.follow(collection);
  search.ask({ collection });
});
showResults(search, learning, claim);
showQueue(zones, claim, (zone) => stage?.frame(zone.box));

/** @param {string} id */
function claim(id) {
  const { collection, departAt } = search.question;
  const isComing = collection?.kind === "vehicles" && !departAt;
  attempt(() => claims.claim(id, isComing ? search.pickup : undefined));
}

/** @param {Status} status */
function takeStatus(status) {
  const { map } = status;
  if (fingerprint === undefined) {
    tools.suit(map);
    learning.refresh();
    if (map.bounds) stage = new Stage(status, map.bounds, { search, claims, why, zones }, (pick) => tools.pick(pick));
  } else if (fingerprint !== map.fingerprint) {
    // The server has come back with another map.
    location.reload();
  }
  fingerprint = map.fingerprint;
  stage?.describe(status);
  showAbout(status);
}

/** @param {string} notice */
function showOffline(notice) {
  document.body.classList.add("offline");
  notify("status", notice);
}

const heartbeat = new Poll("status", STATUS_PERIOD_MS, async (signal) => {
  try {
    const onLate = () => showOffline("The server is not answering. What you see may be out of date.");
    /** @type {Status} */
    const status = await request("GET", "status", { signal, onLate });
    const network = offerNetworks(status.networks);
    takeStatus(status);
    /** @type {{collections: Collection[]}} */
    const { collections } = await request("GET", "collections", { signal, onLate });
    document.body.classList.remove("offline");
    menu.offer(collections.filter((it) => it.network === network));
  } catch (error) {
    if (!signal.aborted && hasCode(error, "disconnected")) showOffline(describe(error));
    if (!hasCode(error, "not_found") || recall("network") === undefined) throw error;
    notify("network", `This server has no network “${recall("network")}”, so this is its first.`);
    remember({ network: undefined });
    if (fingerprint) location.reload();
    heartbeat.refreshSoon();
  }
});
heartbeat.refresh();
// The new key may be allowed a monitor where the old one was not.
onNewKey(() => fingerprint && search.restart());
