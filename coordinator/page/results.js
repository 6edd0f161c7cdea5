// The answer as the panel shows it, beside the straight line's choice.

import { byId, setText } from "./dom.js";
import { duration, etaOrDetour, length } from "./format.js";
import { pointOf } from "./geo.js";
import { Rows } from "./rows.js";

/**
 * @import {Result} from "./api.js"
 * @import {Search} from "./search.js"
 */

const title = byId("answer-title", HTMLElement);
const summary = byId("summary", HTMLElement);

/**
 * @param {Search} search
 * @param {import("./learned.js").Learning} learning
 * @param {(id: string) => void} claim
 */
export function showResults(search, learning, claim) {
  const refuge = () => title.focus({ preventScroll: true });
  const rows = new Rows(byId("results", HTMLElement), { label: "Claim", run: claim, refuge });
  byId("retry", HTMLElement).addEventListener("click", () => {
    refuge();
    search.restart();
  });
  const show = () => {
    const { question, answer, failure } = search;
    byId("answer", HTMLElement).hidden = !search.isAsking;
    setText(title, question.isAlong ? "Best on the way" : "Best for the pickup");
    setText(byId("source", HTMLElement), sourceOf(search));
    setText(summary, failure || summaryOf(search, Boolean(learning.learned?.roads)));
    byId("retry", HTMLElement).hidden = !search.isRefused;
    summary.classList.toggle("failed", failure !== "");
    rows.show((answer?.results ?? []).map(rowOf));
    showComparison(search);
  };
  search.addEventListener("found", () => title.closest("aside")?.scrollTo(0, 0));
  for (const source of [search, learning]) source.addEventListener("change", show);
}

/** @param {Search} search */
function sourceOf({ question, answer, isMonitored }) {
  if (!answer) return "";
  if (isMonitored) return "live";
  return question.departAt && !question.isAlong ? "at departure" : "polled";
}

/** @type {(search: Search, hasLearned: boolean) => string} */
function summaryOf({ question, answer }, hasLearned) {
  if (!answer) return "Searching…";
  const { route, results } = answer;
  const times = hasLearned
    ? "By typical times at that hour, and the closures in force then."
    : "Nothing is learned yet, so these are the map's own times, except on roads with an uploaded profile.";
  return [
    route && `The route takes ${duration(route.eta)} for ${length(route.distance ?? 0)}.`,
    !route && question.departAt && times,
    !results?.length && "Nothing that is free is within reach.",
  ]
    .filter(Boolean)
    .join(" ");
}

/** @type {(result: Result, rank: number) => import("./rows.js").Row} */
function rowOf(result, rank) {
  const props = Object.entries(result.props).map(([name, value]) => `${name}: ${value}`);
  const note = [...(result.distance === undefined ? [] : [length(result.distance)]), ...props].join(" · ");
  const colour = rank === 0 ? "var(--map-best)" : "var(--map-other)";
  return { id: result.id, badge: `${rank + 1}`, colour, note, figure: etaOrDetour(result) };
}

/**
 * It keeps its room while the straight line's choice is looked up, so the buttons below it do not jump.
 * @param {Search} search
 */
function showComparison({ question, beeline, answer }) {
  const results = answer?.results ?? [];
  const canCompare = results.length > 0 && !question.isAlong && pointOf(question.stops[0]) !== undefined;
  byId("comparison", HTMLElement).hidden = !canCompare;
  if (!canCompare) return;
  const [best] = results;
  showChoice("by-road", etaOrDetour(best), best.id, length(best.distance ?? 0));
  const eta = beeline?.result?.eta;
  const figure = eta === undefined ? "no route" : duration(eta);
  if (beeline) showChoice("beeline", figure, beeline.id, `${length(beeline.metres)} away`);
  else showChoice("beeline", "…", "", "");
  setText(byId("verdict", HTMLElement), beeline ? verdictOf(beeline.id, eta, best) : "Comparing…");
}

/** @type {(tile: string, figure: string, id: string, note: string) => void} */
function showChoice(tile, figure, id, note) {
  for (const [part, text] of Object.entries({ figure, id, note })) setText(byId(`${tile}-${part}`, HTMLElement), text);
}

/** @type {(id: string, eta: number | undefined, best: Result) => string} */
function verdictOf(id, eta, best) {
  if (id === best.id) return "Here they are the same.";
  if (eta === undefined) return "The straight line's choice is cut off.";
  const lost = Math.round(eta) - Math.round(best.eta ?? 0);
  return lost < 1 ? "Here both are as fast." : `Choosing by road saves ${duration(lost)}.`;
}
