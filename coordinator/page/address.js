// What the URL's query keeps, so that a reload or a link shows the same. The camera has the fragment.

/** @param {string} name */
export const recall = (name) => new URLSearchParams(location.search).get(name) ?? undefined;

/** @param {Record<string, string | undefined>} changes An undefined value is removed. */
export function remember(changes) {
  const url = new URL(location.href);
  for (const [name, value] of Object.entries(changes)) {
    if (value === undefined) url.searchParams.delete(name);
    else url.searchParams.set(name, value);
  }
  url.search = url.search.replaceAll("%2C", ",").replaceAll("%3A", ":");
  if (url.href !== location.href) history.replaceState(null, "", url);
}

/**
 * As `lat,lon`, or a node's id.
 * @param {import("./api.js").Location | undefined} stop
 */
export const textOfStop = (stop) => stop && `${stop.node ?? [stop.lat, stop.lon].map((it) => it?.toFixed(6))}`;

/**
 * @param {string | undefined} text
 * @returns {import("./api.js").Location[]} None, unless the text is a stop.
 */
export function stopsOfText(text) {
  const numbers = text ? text.split(",").map(Number) : [];
  if (!numbers.every(Number.isFinite)) return [];
  if (numbers.length === 1) return [{ node: numbers[0] }];
  return numbers.length === 2 ? [{ lat: numbers[0], lon: numbers[1] }] : [];
}
