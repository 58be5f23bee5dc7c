// Which device was allowed to answer the last wake word, and why.
import { put } from "./table.js";

const withUtility = ({ name, utility }) => `${name} (${utility === null ? "no estimate" : utility.toFixed(2)})`;

function age(seconds) {
  if (seconds < 100) return `${Math.max(Math.round(seconds), 0)} s ago`;
  return seconds < 6000 ? `${Math.round(seconds / 60)} min ago` : `${Math.round(seconds / 3600)} h ago`;
}

function reason(winner, others) {
  if (!others.length) return "answered: no other device claimed it in time";
  if (winner.utility === null) return "answered: it claimed first, and there were no estimates to go by";
  return `answered: it heard the word best (${winner.utility.toFixed(2)})`;
}

export function showClaim(claim, now) {
  document.getElementById("claim").hidden = !claim;
  if (!claim) return;
  const [winner, ...others] = claim.claimants;
  const refused = [...others.map(withUtility), ...claim.late.map((name) => `${name} (late)`)];
  put("claim-age", age(now - claim.time));
  put("claim-winner", winner.name);
  put("claim-reason", reason(winner, others));
  put("claim-others", refused.length ? `Held back: ${refused.join(", ")}` : "");
}
