// The free object that is nearest as the crow flies, and how long it really takes by road.

import { objectsWithin, pathOf, request } from "./api.js";
import { boundsAround, metresBetween, pointOf } from "./geo.js";

/**
 * @import {Answer, Collection, Point, Result, Stored} from "./api.js"
 * @typedef {{id: string, point: Point, metres: number, result: Result | undefined}} Beeline
 *   It has no result if it has no route.
 */

/** How far a result may have driven since it was found. */
const SLACK_METRES = 150;

/**
 * @param {Collection} collection
 * @param {Point} pickup
 * @param {Result[]} results The fastest, of which there is at least one.
 * @param {string | undefined} departAt
 * @param {AbortSignal} signal
 * @returns {Promise<Beeline | undefined>}
 */
export async function findBeeline(collection, pickup, results, departAt, signal) {
  // It is no farther than the nearest result, so a small listing finds it in a fleet of any size.
  const reach = Math.min(...results.map((result) => metresBetween(pickup, pointOf(result) ?? pickup)));
  const { objects } = await objectsWithin(collection, boundsAround(pickup, reach + SLACK_METRES), signal);
  /** @param {Stored} object */
  const isFree = ({ id, claim, off_road, time }) => {
    const isSilent = collection.max_age > 0 && Date.now() - Date.parse(time) > 1000 * collection.max_age;
    return results.some((it) => it.id === id) || (claim === undefined && !off_road && !isSilent);
  };
  const [nearest] = objects
    .filter(isFree)
    .flatMap(({ id, snapped: point }) => (point ? [{ id, point, metres: metresBetween(pickup, point) }] : []))
    .sort((a, b) => a.metres - b.metres);
  if (!nearest) return undefined;
  const listed = results.find(({ id }) => id === nearest.id);
  if (listed) return { ...nearest, result: listed };
  const params = { ...pickup, only: nearest.id, include: "route", depart_at: departAt };
  /** @type {Answer} */
  const answer = await request("GET", `${pathOf(collection)}/nearest`, { params, signal });
  return { ...nearest, result: answer.results?.at(0) };
}

/**
 * The two come from different requests. A time with which it would be among the results, and is not, is out of date.
 * @param {Beeline | undefined} beeline
 * @param {Result[]} results
 * @param {number} k How many were asked for.
 * @returns {Beeline | undefined} It as of these results, or nothing if it contradicts them.
 */
export function reconcile(beeline, results, k) {
  if (!beeline) return undefined;
  const listed = results.find(({ id }) => id === beeline.id);
  if (listed) return { ...beeline, result: listed };
  const [eta, slowest] = [beeline.result?.eta ?? Infinity, results[k - 1]?.eta ?? Infinity];
  return eta < slowest ? undefined : beeline;
}
