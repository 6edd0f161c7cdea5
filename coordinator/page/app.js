// Joins the parts of the page, and keeps asking the server for its status and collections.

import { request } from "./api.js";
import { Claims } from "./claims.js";
import { CollectionMenu } from "./collections.js";
import { byId, setText } from "./dom.js";
import { describe, hasCode } from "./failure.js";
import { count } from "./format.js";
import { onNewKey } from "./key.js";
import { Learning } from "./learned.js";
import { attempt, notify } from "./notices.js";
import { Poll } from "./poll.js";
import { bindQuestion } from "./question.js";
import { showResults } from "./results.js";
import { Search } from "./search.js";
import { Stage } from "./stage.js";
import "./theme.js";
import { Tools } from "./tools.js";

/** @import {Collection, Status} from "./api.js" */

const STATUS_PERIOD_MS = 2000;

/** @type {Stage | undefined} There is none for a map without coordinates. */
let stage;
/** @type {string | undefined} */
let fingerprint;

const search = new Search();
bindQuestion(search);
const learning = new Learning();
const claims = new Claims(() => stage?.fleet.refresh());
const tools = new Tools(search, () => stage?.traffic.refresh());
const menu = new CollectionMenu((collection) => {
  stage?.fleet.follow(collection);
  claims.follow(collection);
  search.ask({ collection });
});
showResults(search, learning, (id) => attempt(() => claims.claim(id)));

/** @param {Status} status */
function takeStatus(status) {
  const { version, map, shards } = status;
  if (fingerprint === undefined) {
    tools.suit(map);
    if (map.bounds) stage = new Stage(status, map.bounds, search, claims, (pick) => tools.pick(pick));
  } else if (fingerprint !== map.fingerprint) {
    // The server has come back with another map.
    location.reload();
  }
  fingerprint = map.fingerprint;
  stage?.describe(status);
  setText(
    byId("about", HTMLElement),
    `Version ${version} · ${count(map.nodes, "node")} · ${count(shards.length, "shard")}`,
  );
}

/** @param {string} notice */
function showOffline(notice) {
  document.body.classList.add("offline");
  notify("status", notice);
}

const heartbeat = new Poll("status", STATUS_PERIOD_MS, async (signal) => {
  try {
    const onLate = () => showOffline("The server is not answering. What you see may be out of date.");
    takeStatus(await request("GET", "status", { signal, onLate }));
    /** @type {{collections: Collection[]}} */
    const { collections } = await request("GET", "collections", { signal, onLate });
    document.body.classList.remove("offline");
    menu.offer(collections);
  } catch (error) {
    if (!signal.aborted && hasCode(error, "disconnected")) showOffline(describe(error));
    throw error;
  }
});
heartbeat.refresh();
// The new key may be allowed a monitor where the old one was not.
onNewKey(() => fingerprint && search.restart());
