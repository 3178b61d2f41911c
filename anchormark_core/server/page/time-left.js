// Estimates how long the searches that are due will take, from those that have ended.
import { model } from "./check-model.js";

const LEAST_SAMPLE = 3; // searches, before their pace is trusted
const FULL_PER_QUICK = 7; // about how much longer a full search takes, until one has been timed

export const countAtOnce = (search) => model.about.at_once[search === "recorded" ? "sifting" : "searches"];

export function noteSearch(search, seconds, isFollowed) {
  model.paces[search] ??= { count: 0, seconds: 0, followed: 0 };
  const pace = model.paces[search];
  pace.count += 1;
  pace.seconds += seconds;
  pace.followed += Number(isFollowed);
}

// Return the seconds that a search adds to the run, or NaN.
function findPace(search) {
  const { count = 0, seconds } = model.paces[search] ?? {};
  if (count >= LEAST_SAMPLE) return seconds / count / countAtOnce(search);
  return search === "full" ? FULL_PER_QUICK * findPace("quick") : NaN;
}

function estimateSeconds() {
  let total = 0;
  for (const { next } of model.entries) {
    if (next) total += findPace(next);
    if (next === "quick") total += (model.paces.quick?.followed / model.paces.quick?.count) * findPace("full");
  }
  return total;
}

export function describeTimeLeft() {
  const minutes = estimateSeconds() / 60;
  if (!minutes) return "";
  if (minutes < 1) return "Less than a minute left.";
  if (minutes < 1.5) return "About a minute left.";
  if (minutes < 90) return `About ${Math.round(minutes)} minutes left.`;
  return `About ${Math.round(minutes / 60)} hours left.`;
}
