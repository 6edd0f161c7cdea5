// The fields that set a search's question, and the question's place in the URL.

import { recall, remember, stopsOfText, textOfStop } from "./address.js";
import { byId } from "./dom.js";

const depart = byId("depart", HTMLInputElement);
const node = byId("node", HTMLInputElement);
const rank = byId("rank", HTMLSelectElement);

/** A year that is half typed is outside the field's range. */
const departure = () => (depart.validity.valid && depart.value) || undefined;

/**
 * Asks the URL's question, and from then on keeps the fields, the search and the URL in step.
 * @param {import("./search.js").Search} search
 */
export function bindQuestion(search) {
  depart.value = recall("depart") ?? "";
  rank.value = recall("rank") === "offroute" ? "offroute" : "added";
  const isAlong = recall("from") !== undefined;
  const stops = (isAlong ? ["from", "to"] : ["pickup"]).flatMap((name) => stopsOfText(recall(name)));
  if (stops[0]?.node !== undefined) node.valueAsNumber = stops[0].node;
  // Not by `ask`, which would take the stops for a new pick and move the camera.
  search.question = { isAlong, stops, rank: rank.value, departAt: departure() };

  rank.addEventListener("change", () => search.ask({ rank: rank.value }));
  depart.addEventListener("change", () => search.ask({ departAt: departure() }));
  byId("depart-now", HTMLElement).addEventListener("click", () => {
    depart.value = "";
    search.ask({ departAt: undefined });
  });
  byId("by-node", HTMLElement).addEventListener("submit", (event) => {
    event.preventDefault();
    search.pick({ node: node.valueAsNumber }, false);
  });
  byId("clear", HTMLElement).addEventListener("click", () => {
    (node.checkVisibility() ? node : byId("map", HTMLElement)).focus();
    search.ask({ stops: [] });
  });
  search.addEventListener("change", () => rememberQuestion(search.question));
}

/** @param {import("./search.js").Question} question */
function rememberQuestion(question) {
  const [first, second] = question.stops.map(textOfStop);
  remember({
    pickup: question.isAlong ? undefined : first,
    from: question.isAlong ? first : undefined,
    to: second,
    depart: question.departAt,
    rank: question.rank === "added" ? undefined : question.rank,
  });
}
